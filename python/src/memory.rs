//! NumPy's arrays, read where they lie, whatever their type and layout.

use numpy::PyReadonlyArray1;
use privmul::{Element, Packed, Packing};
use pyo3::prelude::*;

use crate::fault::{Class, Fault};

const ELEMENTS: [Element; 12] = [
    Element::Bool,
    Element::I8,
    Element::I16,
    Element::I32,
    Element::I64,
    Element::U8,
    Element::U16,
    Element::U32,
    Element::U64,
    Element::F16,
    Element::F32,
    Element::F64,
];

/// `privmul._memory.Memory`
#[derive(FromPyObject)]
pub struct Memory<'py> {
    span: PyReadonlyArray1<'py, u8>,
    shape: (usize, usize),
    element: String,
    big_endian: bool,
    start: usize,
    strides: (isize, isize),
}

impl Memory<'_> {
    pub fn lend(&self) -> PyResult<Packed<'_>> {
        let Some(element) = ELEMENTS.into_iter().find(|known| known.name() == self.element) else {
            let message = format!("it is an array of {}; pass float64", self.element);
            return Err(Fault::new(Class::Input, message).into());
        };
        let (rows, cols) = self.shape;
        let (row_step, col_step) = self.strides;
        let packing =
            Packing { element, big_endian: self.big_endian, start: self.start, row_step, col_step };
        Ok(Packed::new(rows, cols, self.span.as_slice()?, packing).map_err(Fault::from)?)
    }
}
