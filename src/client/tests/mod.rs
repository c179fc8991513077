//! The whole protocol, from queries to products.

mod check;
mod privacy;
mod products;

use crate::Response;
use crate::wire::write_frame;

/// A response with other values, and checksums that are valid for them.
pub fn altered(Response(frame): &Response, alter: impl FnOnce(&mut [u64])) -> Response {
    let (mut values, mut bytes) = (frame.elements().to_vec(), Vec::new());
    alter(&mut values);
    write_frame(&mut bytes, &frame.head, &values, &[]).unwrap();
    Response::in_place(bytes).unwrap()
}
