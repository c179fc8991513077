//! What the targets in `fuzz/` run on the command's own readers and writers.

use privmul::ErrorKind;
use privmul::errors::CaseError;
use privmul::explain::WorkedCase;

use super::matrix_io::{self, Document, Format, ReadOptions};
use super::render::{Style, narrate};

/// The reader of `explain`, which also reads masks and runs the protocol.
pub fn case(bytes: &[u8]) {
    match WorkedCase::new(bytes) {
        Ok(worked) => {
            let text = narrate(&worked, &worked.mismatches()).render(Style::Text);
            assert!(text.contains("Multiplying directly gives the same."));
        }
        Err(error) => assert!(!matches!(error.kind(), ErrorKind::Case(CaseError::WrongProduct))),
    }
}

/// The readers of users' matrix files: what is read can be written.
pub fn table(bytes: &[u8]) {
    let Ok(mut document) = Document::open(bytes) else { return };
    for member in 0..document.members().map_or(1, <[_]>::len) {
        let Ok((matrix, _)) = document.read(member, &ReadOptions::default()) else { continue };
        if matrix.rows() * matrix.cols() <= 1 << 16 {
            assert!(matrix_io::write(&matrix, Format::Csv, &mut std::io::sink()).is_ok());
        }
    }
}

/// Keeps the targets compiling and their assertions true between runs of the fuzzer.
#[test]
fn every_target_holds_on_its_seeds_and_on_past_findings() {
    let pattern = concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/**/*");
    let paths = glob::glob(pattern).unwrap().flatten();
    let files: Vec<_> = paths.filter(|path| path.is_file()).collect();
    assert!(files.len() > 90);
    for path in files {
        let bytes = std::fs::read(path).unwrap();
        case(&bytes);
        table(&bytes);
    }
}
