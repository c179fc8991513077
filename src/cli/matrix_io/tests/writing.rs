//! What is written, and that it reads back the same.

use crate::cli::matrix_io::write;
use std::io::{self, Write};
use std::path::Path;

use privmul::{Array, Labels, Values};

use super::{outline, table};
use crate::cli::matrix_io::output::Format;

const FORMATS: [Format; 4] = [Format::Csv, Format::Tsv, Format::Npy, Format::Mtx];

fn written(table: &Array, format: Format) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(table, format, &mut bytes).unwrap();
    bytes
}

#[test]
fn each_format_is_written_as_other_programs_expect() {
    let source = table(b"k,a,b\nr,1,2.5\ns,-3,1e300");
    let text = |format: Format| String::from_utf8(written(&source, format)).unwrap();
    assert_eq!(text(Format::Csv), "k,a,b\nr,1.0,2.5\ns,-3.0,1e+300\n");
    assert_eq!(text(Format::Tsv), text(Format::Csv).replace(',', "\t"));
    assert_eq!(
        text(Format::Mtx),
        "%%MatrixMarket matrix array real general\n2 2\n1.0\n-3.0\n2.5\n1e+300\n"
    );
    let npy = written(&table(b"7"), Format::Npy);
    let header = b"\x93NUMPY\x01\0v\0{'descr': '<i8', 'fortran_order': False, 'shape': (1, 1), } ";
    assert!(npy.starts_with(header));
    assert_eq!(npy[127..], *b"\n\x07\0\0\0\0\0\0\0");
}

#[test]
fn values_read_back_exactly() {
    let reals = vec![0.1, -0.0, 5e-324, f64::MAX, 1.0 / 3.0, 1e21];
    let integers = vec![i64::MIN, i64::MAX, 0, -1, 7, (1 << 53) + 1];
    for values in [Values::Real(reals.into()), Values::Integer(integers.into())] {
        for (rows, cols) in [(1, 6), (2, 3), (6, 1)] {
            let source = Array::new(rows, cols, values.clone()).unwrap();
            for format in FORMATS {
                assert_eq!(outline(&table(&written(&source, format))), outline(&source));
            }
        }
    }
    let single = Array::new(1, 1, Values::Single(vec![0.1].into())).unwrap();
    assert_eq!(written(&single, Format::Csv), b"0.10000000149011612\n");
}

#[test]
fn labels_read_back_in_every_arrangement() {
    let awkward = [
        "plain",
        "two words",
        "item 1 2",
        "7",
        "0",
        "-1.5",
        "NA",
        "a,b",
        "1,2",
        "$1,200",
        "a;1",
        "a;1;;;;;;;;;;;;;;;;b",
        "a|1",
        "say \"hi\"",
        "# note",
        "%%MatrixMarket",
        "sep=:x",
        "=1+1",
        "'=x",
        "@x",
        "$5",
        "größe",
        "[[x",
    ];
    for label in awkward {
        for (rows, cols) in [(1, 1), (1, 3), (3, 1), (2, 2)] {
            for (has_rows, has_cols) in [(true, false), (false, true), (true, true)] {
                let values = Values::Integer(vec![5; rows * cols].into());
                let labels = Labels {
                    rows: has_rows.then(|| vec![label.into(); rows]),
                    cols: has_cols.then(|| vec![label.into(); cols]),
                    corner: (has_rows && has_cols && rows > 1).then(|| label.into()),
                };
                let source = Array::new(rows, cols, values).unwrap().with_labels(labels).unwrap();
                for format in [Format::Csv, Format::Tsv] {
                    let bytes = written(&source, format);
                    assert_eq!(outline(&table(&bytes)), outline(&source), "{format:?}");
                }
            }
        }
    }
}

#[test]
fn a_label_like_a_formula_stays_text() {
    let source = table(b"=SUM(A1),+x,-y,@z\n1,2,3,4");
    let expected = "\"'=SUM(A1)\",\"'+x\",\"'-y\",\"'@z\"\n1,2,3,4\n";
    assert_eq!(written(&source, Format::Csv), expected.as_bytes());
}

#[test]
fn wide_integers_are_exact_as_text_and_refused_as_npy() {
    let wide = Array::new(1, 2, Values::Wide(vec![1, i128::MIN].into())).unwrap();
    for format in [Format::Csv, Format::Mtx] {
        assert_eq!(outline(&table(&written(&wide, format))), outline(&wide));
    }
    let mut bytes = Vec::new();
    let message = write(&wide, Format::Npy, &mut bytes).unwrap_err().to_string();
    assert!(message.contains("row 1, column 2") && message.contains("--format csv"));
    assert!(bytes.is_empty());

    let narrow = Array::new(1, 2, Values::Wide(vec![1, -2].into())).unwrap();
    assert_eq!(outline(&table(&written(&narrow, Format::Npy))), "1 -2");
}

#[test]
fn a_broken_pipe_comes_through_bare() {
    struct Closed;
    impl Write for Closed {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(io::ErrorKind::BrokenPipe.into())
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    for format in FORMATS {
        let error = write(&table(b"1"), format, &mut Closed).unwrap_err();
        assert_eq!(error.chain().count(), 1);
        let kind = error.downcast_ref().map(io::Error::kind);
        assert_eq!(kind, Some(io::ErrorKind::BrokenPipe));
    }
}

#[test]
fn the_extension_names_the_format() {
    assert_eq!(Format::of_path(Path::new("out/A.NPY")), Some(Format::Npy));
    assert_eq!(Format::of_path(Path::new("a.tsv")), Some(Format::Tsv));
    assert_eq!(Format::of_path(Path::new("csv")), None);
    assert_eq!(FORMATS.map(Format::is_binary), [false, false, true, false]);
}
