//! Turns a file's bytes into text.

use std::borrow::Cow;

use anyhow::{Context, Result, ensure};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Gives the text and, unless it was UTF-8, a note on its encoding.
///
/// A code page can only be guessed, but a wrong guess alters labels and never numbers.
pub fn decode(bytes: &[u8]) -> Result<(Cow<'_, str>, Option<String>)> {
    ensure!(
        !bytes.starts_with(b"\xff\xfe\0\0") && !bytes.starts_with(b"\0\0\xfe\xff"),
        "this is UTF-32 text, which is not supported; save it as UTF-8"
    );
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked(bytes), 0));
    let bytes = &bytes[mark..];
    if encoding != UTF_8 {
        let text = (encoding.decode_without_bom_handling_and_without_replacement(bytes))
            .context("the UTF-16 text is cut short or damaged; save it again")?;
        return Ok((text, Some(encoding.name().to_owned())));
    }

    let is_control = |byte: &&u8| matches!(byte, 0..=8 | 14..=25 | 28..=31);
    let head = &bytes[..bytes.len().min(1024)];
    ensure!(
        head.iter().filter(is_control).count() <= 2 + head.len() / 16,
        "this is binary data in no known format; save the matrix as CSV, .npy, .npz, safetensors \
         or Matrix Market"
    );
    if let Some(text) = UTF_8.decode_without_bom_handling_and_without_replacement(bytes) {
        return Ok((text, None));
    }
    if let Some(text) = mend_utf8(bytes) {
        return Ok((text.into(), Some("UTF-8 with stray windows-1252".into())));
    }
    let encoding = guess_code_page(bytes);
    let (text, _) = encoding.decode_without_bom_handling(bytes);
    Ok((text, Some(format!("encoding guessed: {}", encoding.name()))))
}

/// The text, if these bytes are sound UTF-16.
pub fn from_utf16(bytes: &[u8]) -> Option<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked(bytes), 0));
    let decode = || encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
    (encoding != UTF_8).then(decode)?.map(Cow::into_owned)
}

/// UTF-16 without a byte-order mark shows in the zero half of its ASCII characters.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    let (pairs, _) = bytes[..bytes.len().min(256)].as_chunks::<2>();
    let mostly_ascii = |low: usize| {
        let is_ascii =
            |pair: &&[u8; 2]| pair[1 - low] == 0 && matches!(pair[low], 9..=13 | 32..127);
        pairs.iter().filter(is_ascii).count() * 2 > pairs.len()
    };
    match (mostly_ascii(0), mostly_ascii(1)) {
        (true, _) => UTF_16LE,
        (_, true) => UTF_16BE,
        _ => UTF_8,
    }
}

/// Decodes UTF-8 into which an editor has put a few bytes of Windows-1252.
fn mend_utf8(bytes: &[u8]) -> Option<String> {
    let mut sound = 0;
    let mut stray = 0;
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray += chunk.invalid().len();
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    (sound > 2 * stray).then_some(text)
}

fn guess_code_page(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let cells = bytes.split_inclusive(|byte| b",;\t\r\n".contains(byte));
    for cell in cells.filter(|cell| !cell.is_ascii()).take(1000) {
        detector.feed(cell, false);
    }
    detector.feed(b"\n", true);
    detector.guess(None, Utf8Detection::Deny)
}
