//! The types that an array's entries are held and read as.

use bytemuck::Pod;

/// A float is made as the nearest one. An integer is made only of what it can hold, which among
/// floats means whole numbers within `i64`.
pub trait Number: Pod + PartialOrd + Send + Sync {
    fn of_signed(integer: i64) -> Self;
    fn of_wide(integer: i128) -> Self;
    fn of_real(real: f64) -> Self;
    fn converted<N: Number>(self) -> N;
}

/// Each type names the constructor that takes it whole, and the type that a float passes through.
macro_rules! numbers {
    ($($number:ty: $constructor:ident, $by_way_of:ty;)*) => {$(
        impl Number for $number {
            #[inline(always)]
            fn of_signed(integer: i64) -> Self {
                integer as Self
            }

            #[inline(always)]
            fn of_wide(integer: i128) -> Self {
                integer as Self
            }

            #[inline(always)]
            fn of_real(real: f64) -> Self {
                real as $by_way_of as Self
            }

            #[inline(always)]
            fn converted<N: Number>(self) -> N {
                N::$constructor(self.into())
            }
        }
    )*};
}

numbers! {
    f32: of_real, f32;
    f64: of_real, f64;
    i64: of_signed, i64;
    i128: of_wide, i64;
}
