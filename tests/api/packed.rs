//! Matrices that are read where they lie.

use privmul::errors::ArrayError;
use privmul::{
    Array, Element, ErrorKind, Labels, Options, Packed, Packing, Server, Store, StoreOptions,
    Values,
};

use crate::{exchange, scattered, times};

/// A spare byte, and then big-endian 16-bit integers, column by column from the last.
fn backwards_by_columns(matrix: &Array) -> (Vec<u8>, Packing) {
    let mut bytes = vec![0];
    for column in matrix.clone().transposed().to_rows().iter().rev() {
        bytes.extend(column.iter().flat_map(|&entry| (entry as i16).to_be_bytes()));
    }
    let column_bytes = 2 * matrix.rows();
    let start = bytes.len() - column_bytes;
    let col_step = -column_bytes.cast_signed();
    (bytes, Packing { element: Element::I16, big_endian: true, start, row_step: 2, col_step })
}

fn array_of(rows: usize, cols: usize, bytes: &[u8], packing: Packing) -> Array<'_> {
    Array::new(rows, cols, Packed::new(rows, cols, bytes, packing).unwrap()).unwrap()
}

#[test]
fn a_packed_array_behaves_as_the_plain_one() {
    let plain = scattered(1, 5, 3);
    let (bytes, packing) = backwards_by_columns(&plain);
    let packed = array_of(5, 3, &bytes, packing);
    assert!(matches!(packed.values(), Values::Packed(_)));

    assert_eq!(packed.to_rows(), plain.to_rows());
    assert_eq!(packed.clone().transposed().to_rows(), plain.clone().transposed().to_rows());
    assert_eq!(packed.largest_in_row(3, 2), plain.largest_in_row(3, 2));
    let chosen = [Some(2), None, Some(0)];
    let selected = |array: &Array| array.select_columns(&chosen).unwrap().to_rows();
    assert_eq!(selected(&packed), selected(&plain));
    assert!(packed.clone().into_owned().values() == plain.values());

    let stored = |array: &Array| {
        let store = Store::new(StoreOptions::new(3, 1)).unwrap();
        store.in_memory(&[("b", array.clone())]).unwrap().0.id()
    };
    assert_eq!(stored(&packed), stored(&plain));
}

#[test]
fn only_the_columns_that_a_pick_names_decide_whether_a_product_is_exact() {
    let names = |names: &[&str]| Some(names.iter().map(|&name| name.to_owned()).collect());
    let rows = names(&["c", "intercept", "a"]);
    let weights = scattered(2, 3, 2).with_labels(Labels { rows, ..Labels::default() }).unwrap();
    let store = Store::new(StoreOptions::new(3, 1)).unwrap();
    let (library, shards) = store.in_memory(&[("b", weights.clone())]).unwrap();

    // The columns a, b and c, one after another.
    let bytes = [1.0_f32, 2.0, 0.5, 0.25, 3.0, 4.0].map(f32::to_le_bytes).concat();
    let packing = Packing { row_step: 4, col_step: 8, ..Packing::by_rows(Element::F32, 3) };
    let labels = Labels { cols: names(&["a", "b", "c"]), ..Labels::default() };
    let left = array_of(2, 3, &bytes, packing).with_labels(labels).unwrap();

    let queries = library.request(0, Options::default()).own(&left).unwrap();
    let mut responses = queries.ticket().responses();
    let servers: Vec<Server> = shards.into_iter().map(|shard| Server::new([shard])).collect();
    for response in exchange(&servers, &queries) {
        responses.add(response).unwrap();
    }
    let product = responses.verdict().unwrap().product().unwrap();
    assert!(!product.is_real());
    let used = Array::from_rows(&[[3_i64, 1, 1], [4, 1, 2]]).unwrap();
    assert_eq!(product.array().to_rows(), times(&used, &weights));
}

#[test]
fn entries_outside_the_bytes_and_a_wrong_shape_are_refused() {
    let fitting = Packing::by_rows(Element::U16, 3);
    let bytes = [0; 12];
    for packing in [
        Packing { start: 1, ..fitting },
        Packing { start: usize::MAX, ..fitting },
        Packing { row_step: -6, ..fitting },
        Packing { row_step: isize::MAX, col_step: isize::MIN, ..fitting },
    ] {
        let error = Packed::new(2, 3, &bytes, packing).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::Array(ArrayError::OutsideBytes)));
    }
    assert!(Packed::new(0, 3, &bytes, fitting).is_err());
    assert!(Array::new(3, 2, Packed::new(2, 3, &bytes, fitting).unwrap()).is_err());
}
