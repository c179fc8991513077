//! Bytes into the field and back. Each element takes as many whole bits as the modulus has room for,
//! from the lowest bit of the first byte on: 15 of its 16 in `quarter`.

use crate::field::Field;

fn bits_each(field: Field) -> u32 {
    field.modulus().ilog2()
}

/// The elements that so many bytes take.
pub fn elements_for(field: Field, bytes: usize) -> usize {
    (8 * bytes).div_ceil(bits_each(field) as usize)
}

/// The bytes that so many elements hold.
pub fn bytes_in(field: Field, elements: usize) -> usize {
    elements.saturating_mul(bits_each(field) as usize) / 8
}

/// Fills the start of `out`, which must be long enough.
pub fn pack(field: Field, bytes: &[u8], out: &mut [u64]) {
    let bits = bits_each(field) as usize;
    for (index, element) in out[..elements_for(field, bytes.len())].iter_mut().enumerate() {
        let rest = &bytes[index * bits / 8..];
        let window = rest.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 16];
            padded[..rest.len()].copy_from_slice(rest);
            padded
        });
        *element = (u128::from_le_bytes(window) >> (index * bits % 8)) as u64 & ((1 << bits) - 1);
    }
}

/// The first `len` bytes. Bits that no packing sets are ignored, so that a lie gives wrong bytes
/// and never a failure.
pub fn unpack(field: Field, elements: &[u64], len: usize) -> Vec<u8> {
    let bits = bits_each(field);
    let mut bytes = Vec::with_capacity(len + 16);
    let mut pending = 0_u128;
    let mut count = 0;
    for element in &elements[..elements_for(field, len)] {
        pending |= u128::from(element & ((1 << bits) - 1)) << count;
        count += bits;
        if count >= 64 {
            bytes.extend((pending as u64).to_le_bytes());
            pending >>= 64;
            count -= 64;
        }
    }
    bytes.extend((pending as u64).to_le_bytes());
    bytes.truncate(len);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::Seed;
    use crate::field::tests::edge_fields;

    #[test]
    fn any_bytes_come_back_in_any_field() {
        let random: [u8; 70] = Seed::insecure(1).stream(0).bytes();
        for (field, bytes) in
            edge_fields().into_iter().flat_map(|field| [(field, random), (field, [255; 70])])
        {
            for len in 0..=bytes.len() {
                let mut elements = vec![0; elements_for(field, len)];
                pack(field, &bytes[..len], &mut elements);
                assert!(elements.iter().all(|&element| element < field.modulus()));
                assert!(bytes_in(field, elements.len()) >= len);
                assert_eq!(unpack(field, &elements, len), bytes[..len]);
            }
        }
    }
}
