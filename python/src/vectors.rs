//! Vectors to be indexed, read where they lie, whatever their type and layout.

use half::f16;
use numpy::PyReadonlyArray2;
use numpy::ndarray::ArrayView2;
use privmul::search::Vectors;
use pyo3::prelude::*;

struct Rows<'a, T, F> {
    view: ArrayView2<'a, T>,
    to_real: F,
    features: Option<&'a [String]>,
}

impl<T: Copy + Sync, F: Fn(T) -> f64 + Sync> Vectors for Rows<'_, T, F> {
    fn shape(&self) -> (usize, usize) {
        self.view.dim()
    }

    fn read(&self, index: usize, out: &mut [f64]) {
        let row = self.view.row(index);
        // The loop over a slice is vectorised.
        if let Some(entries) = row.as_slice() {
            for (out, &entry) in out.iter_mut().zip(entries) {
                *out = (self.to_real)(entry);
            }
            return;
        }
        for (out, &entry) in out.iter_mut().zip(row) {
            *out = (self.to_real)(entry);
        }
    }

    fn features(&self) -> Option<&[String]> {
        self.features
    }
}

macro_rules! any_array {
    ($($variant:ident($number:ty): $to_real:expr,)*) => {
        #[derive(FromPyObject)]
        pub enum AnyArray<'py> {
            $($variant(PyReadonlyArray2<'py, $number>),)*
        }

        impl AnyArray<'_> {
            /// Its rows, whose entries may have names.
            pub fn lend<'a>(&'a self, features: Option<&'a [String]>) -> Box<dyn Vectors + 'a> {
                match self {
                    $(Self::$variant(array) => {
                        Box::new(Rows { view: array.as_array(), to_real: $to_real, features })
                    })*
                }
            }
        }
    };
}

any_array! {
    F16(f16): f16::to_f64,
    F32(f32): f64::from,
    F64(f64): f64::from,
    I8(i8): f64::from,
    I16(i16): f64::from,
    I32(i32): f64::from,
    I64(i64): |entry: i64| entry as f64,
    U8(u8): f64::from,
    U16(u16): f64::from,
    U32(u32): f64::from,
    U64(u64): |entry: u64| entry as f64,
}
