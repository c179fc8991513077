//! The whole protocol, from queries to products.

mod check;
mod privacy;
mod products;

use crate::Response;
use crate::wire::{Frame, write_frame};

/// A response with other values, and checksums that are valid for them.
pub fn altered(Response(frames): &Response, alter: impl FnOnce(&mut [u64])) -> Response {
    let mut values: Vec<u64> = frames.iter().flat_map(Frame::elements).copied().collect();
    alter(&mut values);
    let mut bytes = Vec::new();
    for (frame, values) in frames.iter().zip(values.chunks(frames[0].head.elements)) {
        write_frame(&mut bytes, &frame.head, values, &[]).unwrap();
    }
    Response::in_place(bytes).unwrap()
}
