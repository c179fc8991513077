//! Pages: for each vector in the clusters' order its row, and any record, in pieces of one size.
//!
//! An entry is the row's index as 4 bytes. With records, the record's length follows as 4 bytes, and
//! then the record. No entry crosses into the next page.

const NUMBER: usize = size_of::<u32>();

pub type Records<'a> = Option<&'a [&'a [u8]]>;

/// The size of a page, and the first of `rows` on each.
///
/// A fetch sends about 2 bytes for each page, and gets one page back. The size makes the two equal.
pub fn lay_out(rows: &[usize], records: Records) -> (usize, Vec<usize>) {
    let lens = rows.iter().map(|&row| records.map_or(NUMBER, |all| 2 * NUMBER + all[row].len()));
    let size = (2 * lens.clone().sum::<usize>()).isqrt().max(lens.clone().max().unwrap_or(0));
    let (mut starts, mut room) = (Vec::new(), 0);
    for (position, len) in lens.enumerate() {
        if len > room {
            starts.push(position);
            room = size;
        }
        room -= len;
    }
    (size, starts)
}

pub fn write(rows: &[usize], records: Records, size: usize) -> Vec<u8> {
    let mut page = Vec::with_capacity(size);
    for &row in rows {
        page.extend((row as u32).to_le_bytes());
        if let Some(record) = records.map(|all| all[row]) {
            page.extend((record.len() as u32).to_le_bytes());
            page.extend(record);
        }
    }
    page.resize(size, 0);
    page
}

/// The row and record of an entry. Any bytes give some answer: were a lie to make this fail, the liar
/// could learn which entry was wanted.
pub fn read(mut page: &[u8], entry: usize, has_records: bool) -> (usize, Option<Vec<u8>>) {
    let mut take = |len: usize| page.split_off(..len.min(page.len())).unwrap_or_default();
    let number =
        |bytes: &[u8]| bytes.first_chunk().map_or(0, |&bytes| u32::from_le_bytes(bytes) as usize);
    let mut last = (0, None);
    for _ in 0..=entry {
        let row = number(take(NUMBER));
        let len = has_records.then(|| number(take(NUMBER)));
        last = (row, len.map(&mut take));
    }
    (last.0, last.1.map(<[u8]>::to_vec))
}

#[test]
fn entries_come_back_and_no_bytes_make_reading_fail() {
    let (records, rows): ([&[u8]; 4], _) = ([b"", b"a long record", b"\xff", b"b"], [2, 0, 3, 1]);
    let (size, starts) = lay_out(&rows, Some(&records));
    assert_eq!((size, &starts[..]), (21, &[0, 2, 3][..]));
    let page = write(&rows[..2], Some(&records), size);
    assert_eq!(
        [0, 1].map(|entry| read(&page, entry, true)),
        [(2, Some(vec![0xff])), (0, Some(vec![]))]
    );
    assert_eq!(
        [0, 5].map(|entry| read(&[0xff; 9], entry, true).1),
        [Some(vec![0xff]), Some(vec![])]
    );
}
