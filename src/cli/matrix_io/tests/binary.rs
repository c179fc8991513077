//! `.npy`, `.npz`, safetensors, and the binary formats that are refused.

use std::borrow::Cow;
use std::io::{Cursor, Write};

use privmul::Values;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::super::{ReadOptions, Vector};
use super::{assert_refused, outline, read, table};
use crate::cli::matrix_io::document::Document;

fn npy(descr: &str, fortran_order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let text =
        format!("{{'descr': {descr}, 'fortran_order': {fortran_order}, 'shape': {shape}, }}");
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{text:117}\n").as_bytes(), data].concat()
}

fn zip(files: &[(&str, &[u8])], method: CompressionMethod) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        let options = SimpleFileOptions::default().compression_method(method);
        writer.start_file(*name, options).unwrap();
        writer.write_all(content).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn safetensors(header: &str, data: &[u8]) -> Vec<u8> {
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), data].concat()
}

#[test]
fn every_element_type_is_read_in_both_byte_orders() {
    let cases: [(&str, &[u8], &str); 13] = [
        ("b1", &[2], "1"),
        ("i1", &[0xfe], "-2"),
        ("u1", &[0xfe], "254"),
        ("i2", &(-300_i16).to_le_bytes(), "-300"),
        ("u2", &65_000_u16.to_le_bytes(), "65000"),
        ("i4", &i32::MIN.to_le_bytes(), "-2147483648"),
        ("u4", &4_000_000_000_u32.to_le_bytes(), "4000000000"),
        ("i8", &i64::MIN.to_le_bytes(), "-9223372036854775808"),
        ("u8", &7_u64.to_le_bytes(), "7"),
        ("u8", &(u64::MAX - 1).to_le_bytes(), "18446744073709551614"),
        ("f2", &[0x80, 0xc0], "-2.25"),
        ("f4", &0.1_f32.to_le_bytes(), "0.1"),
        ("f8", &1e300_f64.to_le_bytes(), "1e300"),
    ];
    for (code, little, expected) in cases {
        let big: Vec<u8> = little.iter().rev().copied().collect();
        for (order, data) in [('<', little), ('>', &big)] {
            let file = npy(&format!("'{order}{code}'"), "False", "(1, 1)", data);
            assert_eq!(outline(&table(&file)), expected, "{order}{code}");
        }
    }
}

#[test]
fn later_versions_and_other_spellings_of_the_header_are_read() {
    let text = br#"{"shape":(1L,2L),"fortran_order":False,"descr":"|u1"}"#;
    for version in [2, 3] {
        let start = [version, 0, text.len() as u8, 0, 0, 0];
        let file = [&b"\x93NUMPY"[..], &start, text, &[5, 6]].concat();
        assert_eq!(outline(&table(&file)), "5 6");
    }
}

#[test]
fn types_are_read_under_numpys_other_names() {
    for descr in ["'float64'", "'<d'", "'double'"] {
        assert_eq!(outline(&table(&npy(descr, "False", "(1,)", &1.5_f64.to_le_bytes()))), "1.5");
    }
    assert_eq!(outline(&table(&npy("'>h'", "False", "(1,)", &[0xff, 0xfe]))), "-2");
    assert_eq!(outline(&table(&npy("'b'", "False", "(1,)", &[0xfe]))), "-2");
}

#[test]
fn vectors_are_recognised_by_their_lengths() {
    let fvecs = |rows: &[[f32; 2]]| -> Vec<u8> {
        rows.iter()
            .flat_map(|row| [[2, 0, 0, 0], row[0].to_le_bytes(), row[1].to_le_bytes()].concat())
            .collect()
    };
    let file = fvecs(&[[1.5, -2.0], [0.0, 4.0], [5.0, 6.0]]);
    assert_eq!(outline(&table(&file)), "1.5 -2.0/0.0 4.0/5.0 6.0");
    assert_eq!(outline(&table(&file[..12])), "1.5 -2.0");
    assert_refused(&file[..30], "ends within a vector");
    assert_refused(fvecs(&[[1.0, f32::NAN]]), "row 1, column 2");
    assert_refused(fvecs(&[[f32::from_bits(7), f32::from_bits(9000)]]), ".ivecs");
    assert_eq!(outline(&table(&[3, 0, 0, 0, 1, 2, 255, 3, 0, 0, 0, 4, 5, 6])), "1 2 255/4 5 6");
    let short = [2, 0, 0, 0, 1, 2, 2, 0, 0, 0, 3, 4];
    assert_eq!(outline(&table(&short)), "1 2/3 4");
    // It starts as a safetensors file does.
    assert_eq!(outline(&table(&[5, 0, 0, 0, 0, 0, 0, 0, b'{'])), "0 0 0 0 123");
}

#[test]
fn gzip_is_checked_for_size_and_damage() {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(b"1,2\n").unwrap();
    let file = encoder.finish().unwrap();
    let expand = |limit, file: &[u8]| {
        super::super::gzip::expand_up_to(limit, file).map_err(|error| error.to_string())
    };
    assert_eq!(expand(8, &file.repeat(2)).unwrap(), b"1,2\n1,2\n");
    assert!(expand(7, &file.repeat(2)).unwrap_err().contains("limit of 7 bytes"));
    assert!(expand(8, &file[..file.len() - 1]).unwrap_err().contains("cut short"));
}

#[test]
fn order_transpose_and_vector_orient_the_matrix() {
    for (fortran_order, shape, transpose, vector, expected) in [
        ("False", "(2, 3)", false, Vector::Column, "1 2 3/4 5 6"),
        ("False", "(2, 3)", true, Vector::Row, "1 4/2 5/3 6"),
        ("True", "(2, 3)", false, Vector::Row, "1 3 5/2 4 6"),
        ("True", "(2, 3)", true, Vector::Row, "1 2/3 4/5 6"),
        ("False", "(6,)", true, Vector::Row, "1 2 3 4 5 6"),
        ("True", "(6,)", true, Vector::Column, "1/2/3/4/5/6"),
    ] {
        let file = npy("'|u1'", fortran_order, shape, &[1, 2, 3, 4, 5, 6]);
        let options = ReadOptions { transpose, vector, ..ReadOptions::default() };
        assert_eq!(outline(&read(&file, &options).unwrap().0), expected);
    }
}

#[test]
fn transposing_is_right_across_tiles_and_threads() {
    for (rows, cols) in [(31, 33), (32, 64), (65, 2), (513, 515)] {
        let data: Vec<u8> = (0..rows * cols).flat_map(i32::to_le_bytes).collect();
        let file = npy("'<i4'", "True", &format!("({rows}, {cols})"), &data);
        let expected = (0..rows * cols).map(|at| i64::from(at % cols * rows + at / cols));
        assert!(
            matches!(table(&file).values(), Values::Integer(all) if all.iter().copied().eq(expected))
        );
    }
}

#[test]
#[cfg(target_endian = "little")]
fn aligned_data_is_borrowed_and_other_data_is_copied() {
    let file = npy("'<f8'", "False", "(1,)", &1.5_f64.to_le_bytes());
    let mut words = [0_u64; 32];
    for offset in [0, 1] {
        let placed = &mut bytemuck::cast_slice_mut(&mut words)[offset..offset + file.len()];
        placed.copy_from_slice(&file);
        let table = table(placed);
        assert_eq!(outline(&table), "1.5");
        assert_eq!(matches!(table.values(), Values::Real(Cow::Borrowed(_))), offset == 0);
    }
}

#[test]
fn values_that_are_not_finite_are_placed() {
    let mut values = vec![0.0_f32; 600 * 500];
    values[599 * 500 + 2] = f32::NAN;
    let data: Vec<u8> = values.iter().flat_map(|x| x.to_le_bytes()).collect();
    assert_refused(npy("'<f4'", "False", "(600, 500)", &data), "row 600, column 3: NaN");
    let infinite = [0, 0, 0, 0xfc, 0, 0, 0, 0];
    assert_refused(npy("'<f2'", "True", "(2, 2)", &infinite), "row 2, column 1: -inf");
}

#[test]
fn unfit_arrays_are_refused_by_name() {
    for (descr, shape, expected) in [
        ("'|O'", "(2,)", "Python objects"),
        ("'<U3'", "(2,)", "strings"),
        ("'<V2'", "(1,)", "bfloat16"),
        ("[('a', '<f8'), ('b,)', '<i4')]", "(2,)", "structured type"),
        ("'|u1'", "(1, 1, 2)", "3-D array"),
        ("'|u1'", "(0, 2)", "no entries"),
        ("'|u1'", "(3,)", "cut short"),
        ("'<f8'", "(4294967295, 4294967295)", "cut short"),
        ("'|u1'", "(1,)", "more data follows"),
        ("'|u1'", "(-2,)", "damaged"),
    ] {
        assert_refused(npy(descr, "False", shape, &[1, 2]), expected);
    }
}

#[test]
fn npz_lists_its_arrays_in_order_and_reads_each() {
    let matrix = npy("'|i1'", "False", "(2, 1)", &[1, 2]);
    let objects = npy("'|O'", "False", "(1,)", b"pickle");
    for method in [CompressionMethod::Stored, CompressionMethod::Deflated] {
        let file = zip(&[("z.npy", &objects), ("notes.txt", b""), ("a.npy", &matrix)], method);
        let mut document = Document::open(&file).unwrap();
        let members = document.members().unwrap().iter();
        let listed: Vec<_> = members.map(|m| (m.name.as_str(), m.dimensions)).collect();
        assert_eq!(listed, [("z", 1), ("a", 2)]);
        let (table, how) = document.read(1, &ReadOptions::default()).unwrap();
        assert_eq!(outline(&table), "1/2");
        assert_eq!(how.to_string(), "2×1, .npz array of int8");
        assert!(document.read(2, &ReadOptions::default()).is_err());
    }
}

#[test]
fn npz_is_checked_for_size_and_damage() {
    let huge = npy("'<f8'", "False", "(20000, 20000)", &[]);
    assert_refused(zip(&[("a.npy", &huge)], CompressionMethod::Deflated), "limit of 134217728");
    assert_refused(zip(&[("a.npy", &huge)], CompressionMethod::Stored), "cut short");

    let array = npy("'|u1'", "False", "(4,)", b"wxyz");
    let mut file = zip(&[("a.npy", &array)], CompressionMethod::Stored);
    let at = file.windows(4).position(|bytes| bytes == b"wxyz").unwrap();
    file[at] ^= 1;
    assert_refused(file, "checksum");
}

#[test]
fn safetensors_are_listed_by_offset_and_read_unaligned() {
    let header = r#"{"__metadata__":{"format":"pt"},
        "a":{"dtype":"BF16","shape":[1,2],"data_offsets":[1,5]},
        "b":{"dtype":"F8_E4M3","shape":[1],"data_offsets":[0,1]}}"#;
    let file = safetensors(header, &[0, 0xc0, 0x3f, 0x10, 0xc0]);
    let mut document = Document::open(&file).unwrap();
    assert_eq!(document.members().unwrap()[1].name, "a");
    let (table, _) = document.read(1, &ReadOptions::default()).unwrap();
    assert_eq!(outline(&table), "1.5 -2.25");
    assert_refused(&file, "F8_E4M3 tensors are not supported");
    assert_refused(&file[..file.len() - 1], "declares 5 bytes of data, but 4");
    assert_refused(&file[..20], "cut short");
    assert_refused(safetensors(&header.replace("[1,2]", "[2,2]"), &[0; 5]), "not valid");
}

#[test]
fn other_formats_are_refused_by_name() {
    let array = npy("'|u1'", "False", "(1,)", &[1]);
    let archive = |names: &[&str]| {
        let files: Vec<_> = names.iter().map(|&name| (name, &array[..])).collect();
        zip(&files, CompressionMethod::Stored)
    };
    assert_refused(archive(&["xl/workbook.xml"]), "Excel .xlsx");
    assert_refused(archive(&["model/data.pkl"]), "PyTorch");
    let format = npy("'|S3'", "False", "()", b"csr");
    let sparse = ["indices.npy", "shape.npy", "data.npy"].map(|name| (name, &array[..]));
    let sparse = [&sparse[..], &[("format.npy", &format[..])]].concat();
    assert_refused(zip(&sparse, CompressionMethod::Stored), "SciPy sparse");
    assert_refused(archive(&["a.csv"]), "no NumPy arrays");
    assert_refused(b"\x1f\x8b\x08\0", "gzip");
    assert_refused(b"\x80\x04\x95", "pickle");
    assert_refused(b"\x89HDF\r\n", "HDF5");
    assert_refused(b"MATLAB 5.0 MAT-file", ".mat");
    assert_refused(b"PAR1\x15\0", "Parquet");
    assert_refused(b"[[1, 2], [3, 4]]", "JSON");
    assert_refused([1, 2, 3, 4, 5, 6, 7, 8], "binary data");
    assert_eq!(outline(&table(b"PAR1,PAR2\n5,6")), "[PAR1|PAR2] 5 6");
}
