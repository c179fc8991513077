//! Products of many vectors of floats with many others.
#![allow(unsafe_code)]

/// The arguments of `matrixmultiply`'s products.
type Gemm<T> = unsafe fn(
    usize,
    usize,
    usize,
    T,
    *const T,
    isize,
    isize,
    *const T,
    isize,
    isize,
    T,
    *mut T,
    isize,
    isize,
);

pub trait Float: Copy + Default + From<u8> {
    const GEMM: Gemm<Self>;
}

impl Float for f32 {
    const GEMM: Gemm<Self> = matrixmultiply::sgemm;
}

impl Float for f64 {
    const GEMM: Gemm<Self> = matrixmultiply::dgemm;
}

/// For each of the vectors in `a`, its product with each of those in `b`. All have this width.
pub fn products<T: Float>(a: &[T], b: &[T], width: usize) -> Vec<T> {
    let rows = a.len() / width;
    let cols = b.len() / width;
    let mut products = vec![T::default(); rows * cols];
    let stride = width as isize;
    let out = products.as_mut_ptr();
    // SAFETY: each of the three has at least the entries that its shape and strides reach.
    unsafe {
        T::GEMM(
            rows,
            width,
            cols,
            1.into(),
            a.as_ptr(),
            stride,
            1,
            b.as_ptr(),
            1,
            stride,
            0.into(),
            out,
            cols as isize,
            1,
        );
    }
    products
}

/// The dot product, summed in the same order on every machine, and so that it vectorises.
pub fn dot<T: Copy + Into<f64>>(a: &[T], b: &[f64]) -> f64 {
    let (a_runs, a_rest) = a.as_chunks::<8>();
    let (b_runs, b_rest) = b.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (a, b) in a_runs.iter().zip(b_runs) {
        for ((sum, &a), b) in sums.iter_mut().zip(a).zip(b) {
            *sum += a.into() * b;
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(&a, b)| a.into() * b).sum();
    sums.iter().sum::<f64>() + rest
}
