//! Pages: for each vector in the clusters' order its row, and any record, in pieces of one size.
//!
//! An entry is the row's index as 4 bytes. With records, the record's length follows as 4 bytes, and
//! then the record. No entry crosses into the next page.

const NUMBER: usize = size_of::<u32>();

pub type Records<'a> = Option<&'a [&'a [u8]]>;

/// What a page says of one vector.
pub struct PageEntry {
    pub row: usize,
    pub record: Option<Vec<u8>>,
}

/// The size of a page, and the first of `rows` on each.
///
/// A fetch sends about 2 bytes for each page, and gets one page back. The size makes the two equal.
pub fn lay_out(rows: &[usize], records: Records) -> (usize, Vec<usize>) {
    let lens = rows.iter().map(|&row| records.map_or(NUMBER, |all| 2 * NUMBER + all[row].len()));
    let total: usize = lens.clone().sum();
    let longest = lens.clone().max().unwrap_or(0);
    let size = (2 * total).isqrt().max(longest);

    let mut starts = Vec::new();
    let mut room = 0;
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

/// The entry at this position on a page. Any bytes give some answer: were a lie to make this fail,
/// the liar could learn which entry was wanted.
pub fn read(mut page: &[u8], position: usize, has_records: bool) -> PageEntry {
    let mut row = 0;
    let mut record = None;
    for _ in 0..=position {
        row = take_number(&mut page);
        if has_records {
            let len = take_number(&mut page);
            record = Some(take(&mut page, len));
        }
    }
    PageEntry { row, record: record.map(<[u8]>::to_vec) }
}

/// Cuts so many bytes off the front, or as many as there are.
fn take<'a>(bytes: &mut &'a [u8], len: usize) -> &'a [u8] {
    bytes.split_off(..len.min(bytes.len())).unwrap_or_default()
}

/// A number that is cut short counts as 0.
fn take_number(bytes: &mut &[u8]) -> usize {
    take(bytes, NUMBER).first_chunk().map_or(0, |&number| u32::from_le_bytes(number) as usize)
}

#[test]
fn entries_come_back_and_no_bytes_make_reading_fail() {
    let records: [&[u8]; 4] = [b"", b"a long record", b"\xff", b"b"];
    let rows = [2, 0, 3, 1];
    let (size, starts) = lay_out(&rows, Some(&records));
    assert_eq!((size, &starts[..]), (21, &[0, 2, 3][..]));

    let page = write(&rows[..2], Some(&records), size);
    let [first, second] = [0, 1].map(|position| read(&page, position, true));
    assert_eq!((first.row, first.record), (2, Some(vec![0xff])));
    assert_eq!((second.row, second.record), (0, Some(vec![])));

    assert_eq!(read(&[0xff; 9], 0, true).record, Some(vec![0xff]));
    assert_eq!(read(&[0xff; 9], 5, true).record, Some(vec![]));
}
