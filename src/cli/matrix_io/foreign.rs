//! Files that people try but that are not read: each is refused by name, with a way forward.

use anyhow::{Result, bail};

/// What a file is, and what to do about it.
type Advice = (&'static str, &'static str);

const SAVE_SHEET: &str = "save the sheet as CSV";
const SAVE_ARRAY: &str = "save the matrix as .npy or CSV";
const UNPACK: &str = "decompress it first";
const SAVE_IN_R: &str = "save the matrix with write.csv";
const PICKLE: Advice =
    ("a PyTorch checkpoint or Python pickle", "save the weights with safetensors or numpy.save");

/// Refuses a file by its first bytes. No signature here can begin an ordinary table.
pub(super) fn refuse(bytes: &[u8]) -> Result<()> {
    let starts = |magic: &[u8]| bytes.starts_with(magic);
    let binary = |magic: &[u8]| starts(magic) && bytes.iter().take(256).any(|&byte| byte == 0);
    refusal(match bytes {
        [0x1f, 0x8b, 0x08, ..] => ("a gzip file within another", UNPACK),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => ("a Zstandard file", UNPACK),
        [b'B', b'Z', b'h', _, rest @ ..] if rest.starts_with(b"1AY&") => ("a bzip2 file", UNPACK),
        [0x80, 2..=5, ..] => PICKLE,
        _ if starts(b"\xfd7zXZ\0") => ("an xz file", UNPACK),
        _ if starts(b"\xd0\xcf\x11\xe0") => ("an Excel .xls workbook", SAVE_SHEET),
        _ if starts(b"\x89HDF") => ("an HDF5 file", SAVE_ARRAY),
        _ if starts(b"MATLAB 5.0 MAT") || starts(b"MATLAB 7.3 MAT") || binary(b"Octave-1-") => {
            ("a MATLAB or Octave .mat file", "save the matrix with writematrix or csvwrite")
        }
        _ if binary(b"PAR1") => ("a Parquet file", SAVE_ARRAY),
        _ if binary(b"ARROW1") => ("an Arrow or Feather file", SAVE_ARRAY),
        _ if binary(b"GGUF") => ("a GGUF model", "save the weights as safetensors"),
        _ if binary(b"RDX") || binary(b"X\n\0") => ("an R data file", SAVE_IN_R),
        _ if starts(b"%PDF-") => ("a PDF document", SAVE_ARRAY),
        _ if starts(b"<?xml") || starts(b"<!DOCTYPE") || starts(b"<html") => {
            ("an XML or HTML document", SAVE_ARRAY)
        }
        [b'[' | b'{', b'[' | b'{' | b'"' | b'\n' | b'\r', ..] => {
            ("JSON or a printed array", SAVE_ARRAY)
        }
        _ if starts(b"version https://git-lfs") => {
            ("a Git LFS pointer", "fetch the file with git lfs pull")
        }
        _ => return Ok(()),
    })
}

/// Refuses a zip archive by the path of a file in it.
pub(super) fn refuse_zip_entry(path: &str) -> Result<()> {
    refusal(match path {
        _ if path.starts_with("xl/") => ("an Excel .xlsx workbook", SAVE_SHEET),
        "content.xml" => ("an OpenDocument spreadsheet", SAVE_SHEET),
        _ if path.ends_with("/data.pkl") => PICKLE,
        _ => return Ok(()),
    })
}

fn refusal((what, remedy): Advice) -> Result<()> {
    bail!("this is {what}, which is not supported; {remedy}")
}
