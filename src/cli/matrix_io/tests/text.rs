//! Text tables as people and programs write them.

use privmul::Values;

use super::super::ReadOptions;
use super::{assert_refused, outline, read, table};

#[track_caller]
fn assert_reads(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let found =
            read(text.as_bytes(), &ReadOptions::default()).map(|(table, _)| outline(&table));
        assert_eq!(found.as_deref(), Ok(*expected), "{text:?}");
    }
}

#[track_caller]
fn assert_refuses(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        assert_refused(text, expected);
    }
}

/// Reads with flags as the command line spells them.
#[track_caller]
fn with_flags(text: &str, flags: &[&str]) -> Result<String, String> {
    let switch = |name: &str| {
        let has = |prefix: &str| flags.contains(&format!("{prefix}{name}").as_str());
        (has("--") || has("--no-")).then(|| has("--"))
    };
    let byte = |name: &str| flags.iter().find_map(|flag| flag.strip_prefix(name)?.bytes().next());
    let options = ReadOptions {
        header: switch("header"),
        row_labels: switch("row-labels"),
        delimiter: byte("--delimiter="),
        decimal: byte("--decimal="),
        transpose: flags.contains(&"--transpose"),
        ..ReadOptions::default()
    };
    read(text.as_bytes(), &options).map(|(table, _)| outline(&table))
}

#[test]
fn plain_numbers_need_no_flags() {
    assert_reads(&[
        ("1,2\n3,4", "1 2/3 4"),
        ("1,2,3\n4,5,6", "1 2 3/4 5 6"),
        ("3\n6", "3/6"),
        ("7", "7"),
        ("0,1,2", "0 1 2"),
        ("0,1\n1,0", "0 1/1 0"),
        ("1,2\n2,3\n3,5", "1 2/2 3/3 5"),
        ("0,1,2\n1,0,1\n2,1,0", "0 1 2/1 0 1/2 1 0"),
        ("0,1,2,3,4\n5,6,7,8,9", "0 1 2 3 4/5 6 7 8 9"),
        ("0\n0.5\n1", "0.0/0.5/1.0"),
        ("+1, -2.5 , .5\r1e3,−4,5.\r", "1.0 -2.5 0.5/1000.0 -4.0 5.0"),
        ("  1   2\n 30\t 4 \n", "1 2/30 4"),
        ("1\t2\t\n3\t4\t\n", "1 2/3 4"),
        ("1|2\n3|4", "1 2/3 4"),
        ("\"1\",\"2\"\n\"3\",\"4\"", "1 2/3 4"),
    ]);
}

#[test]
fn integers_stay_exact() {
    let values = |text: &'static str| table(text.as_bytes()).values().clone();
    assert!(matches!(values("9007199254740993"), Values::Integer(all) if *all == [(1 << 53) + 1]));
    assert!(matches!(values("1,9223372036854775808"), Values::Wide(all) if *all == [1, 1 << 63]));
    let vast = "1".repeat(40);
    assert_refused(format!("1,{vast}"), "row 1, column 2: the integer does not fit");
    assert_reads(&[(&format!("{vast},0.5"), "1.1111111111111112e39 0.5")]);
}

#[test]
fn headers_and_row_labels_are_found() {
    assert_reads(&[
        ("a,b\n1,2", "[a|b] 1 2"),
        ("mean radius\n1\n2", "[mean radius] 1/2"),
        ("component 1\n5", "[component 1] 5"),
        ("r,1,2\ns,3,4", "(r|s) 1 2/3 4"),
        ("id,a\nNA,1\nZA,2\nUS,3", "id[a](NA|ZA|US) 1/2/3"),
        (",0,1\n7,1,2\n3,3,4", "[0|1](7|3) 1 2/3 4"),
        (",2019,2020\nr,1,2", "[2019|2020](r) 1 2"),
        ("Unnamed: 0,a\n0,5\n1,6", "Unnamed: 0[a](0|1) 5/6"),
        (",patient,a\n0,p1,5\n1,p2,6", "patient[a](p1|p2) 5/6"),
        ("\"\",\"id\",\"a\"\n\"1\",\"p\",5", "id[a](p) 5"),
        ("\"a\",\"b\"\n\"7\",1,2", "[a|b](7) 1 2"),
        ("   a  b\n0  5  6\n1  7  8", "[a|b](0|1) 5 6/7 8"),
        ("   0  1\n0  5  6\n1  7  8", "[0|1](0|1) 5 6/7 8"),
        ("   a x  b x\nr    5    6", "[a x|b x](r) 5 6"),
        ("     [,1] [,2]\n[1,]    1    3", "[[,1]|[,2]]([1,]) 1 3"),
        ("k, \"a,\"\"b\"\"\"\n\"r\ns\", 1", "k[a,\"b\"](r s) 1"),
        ("k,a\n5\" disk,1\n\"big\" one,2", "k[a](5\" disk|\"big\" one) 1/2"),
        ("k,day 1\nday 2,5", "k[day 1](day 2) 5"),
        ("a,b,k\n5,6,r\n7,8,s", "k[a|b](r|s) 5 6/7 8"),
        ("   a x\n0  1.5\n1  2.5", "[a x](0|1) 1.5/2.5"),
        ("k,a\n#1,5\n#2,6", "k[a](#1|#2) 5/6"),
        ("# a,b\n1,2", "[a|b] 1 2"),
        ("k,w\n# of visits,1\n% fat,2", "k[w](# of visits|% fat) 1/2"),
        ("x,y\n1,2\n2,3\n3,5", "[x|y] 1 2/2 3/3 5"),
        ("2024-01-01,5\n2024-01-02,6", "(2024-01-01|2024-01-02) 5/6"),
    ]);
}

#[test]
fn locales_are_recognised() {
    assert_reads(&[
        ("1,5;2\n3;4,25", "1.5 2.0/3.0 4.25"),
        ("a;1,234\nb;2,345", "(a|b) 1.234/2.345"),
        ("1.5;2\n3;4", "1.5 2.0/3.0 4.0"),
        ("1,5\t2,5", "1.5 2.5"),
        ("1,5 2,5\n3,5 4", "1.5 2.5/3.5 4.0"),
        ("\"1,5\",\"2,5\"", "1.5 2.5"),
        ("\"1,234.5\",2", "1234.5 2.0"),
        ("1.234,5;2", "1234.5 2.0"),
        ("sep=:\r\na:b\r\n1:2", "[a|b] 1 2"),
    ]);
}

#[test]
fn encodings_are_decoded() {
    let text = "Größe\tHöhe\r\n1\t2\r\n";
    let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let western = encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    for bytes in [[b"\xfe\xff", &big[..]].concat(), little, big, western] {
        assert_eq!(outline(&table(&bytes)), "[Größe|Höhe] 1 2");
    }
    let cyrillic = encoding_rs::WINDOWS_1251.encode("Возраст;Давление\n1;2").0;
    assert_eq!(outline(&table(&cyrillic)), "[Возраст|Давление] 1 2");
    assert_refused(b"\xff\xfe1\0,\0\x32", "UTF-16 text is cut short");
}

#[test]
fn whatever_is_skipped_or_assumed_is_described() {
    for (text, expected) in [
        ("k,a\nr,1\n\n\n", "1×1, CSV with a header and row labels"),
        ("Title,,\n,,\na,b,c\n1,2,3\n\n4,5,6", "skipped 1 title line, 2 blank rows"),
        ("Exported,today\nRows,1\na,b,c\n1,2,3", "skipped 2 title lines"),
        ("# note\n1 2\n% 3 4\n5 6", "skipped 2 comment lines"),
        ("# name: A\n# type: matrix\n 1 2\n", "skipped 2 comment lines"),
        (",,\n,a,b,\n,1,2,", "skipped 1 blank row, 2 empty columns"),
        ("0,1\n1,0", "the first row, 0,1, is read as data"),
        ("1,2\n2,3\n3,5", "the first column counts up and is read as data"),
        ("a,1\nTotal,1", "looks like totals and is read as data"),
        ("1.234,5;2", "decimal commas; thousands separators"),
    ] {
        let (_, how) = read(text.as_bytes(), &ReadOptions::default()).unwrap();
        assert!(how.ends_with(expected), "{text:?}: {how}");
    }
}

#[test]
fn ambiguity_is_refused_and_the_named_flag_settles_it() {
    for (text, flag, expected) in [
        ("0,1\n0.5,1.5", "--header", "[0|1] 0.5 1.5"),
        ("0,1\n0.5,1.5", "--no-header", "0.0 1.0/0.5 1.5"),
        ("0,1,2\n10,20,30", "--header", "[0|1|2] 10 20 30"),
        ("feature,0\nage,0.5", "--header", "feature[0](age) 0.5"),
        ("land,2019,2020\nr,1,2", "--header", "land[2019|2020](r) 1 2"),
        ("k,10,20\na,.5,.5\nb,.5,.5", "--header", "k[10|20](a|b) 0.5 0.5/0.5 0.5"),
        ("x,2\n3,4", "--header", "[x|2] 3 4"),
        ("id,a\n1,5\n2,6", "--row-labels", "id[a](1|2) 5/6"),
        ("id,a\n1,5\n2,6", "--no-row-labels", "[id|a] 1 5/2 6"),
        ("PatientID,a\n842,5\n17,6", "--row-labels", "PatientID[a](842|17) 5/6"),
        ("0,1.5\n1,2.5", "--no-row-labels", "0.0 1.5/1.0 2.5"),
        ("My weights\n5 6 7\n8 9 1", "--no-row-labels", "5 6 7/8 9 1"),
        ("a b\n5 6 7\n8 9 1", "--row-labels", "[a|b](5|8) 6 7/9 1"),
        ("Gewicht\n1,5\n2,5", "--decimal=,", "[Gewicht] 1.5/2.5"),
        ("1,5\n2\n3,25", "--decimal=,", "1.5/2.0/3.25"),
        ("1,234\t5", "--decimal=,", "1.234 5.0"),
        ("1,234\t5", "--decimal=.", "1234 5"),
        ("1.234;5", "--decimal=,", "1234 5"),
        ("1:2\n3:4", "--delimiter=:", "1 2/3 4"),
    ] {
        let name = flag.split('=').next().unwrap();
        assert_refused(text, name);
        assert_eq!(with_flags(text, &[flag]).as_deref(), Ok(expected), "{text:?}");
    }
}

#[test]
fn flags_that_contradict_the_file_drop_nothing() {
    for (text, flag, expected) in [
        ("a,b\n1,2", "--no-header", "line 1, column 1: a is not a number"),
        ("r,1\ns,2", "--no-row-labels", "r is not a number"),
        ("1\n2", "--row-labels", "the only column"),
        ("1,2", "--header", "no rows of values"),
    ] {
        let message = with_flags(text, &[flag]).unwrap_err();
        assert!(message.contains(expected), "{text:?}: {message}");
    }
}

#[test]
fn flaws_are_refused_with_their_place() {
    assert_refuses(&[
        ("", "no values"),
        ("a,b\n", "no row of numbers"),
        ("1,x,3\n4,5,6", "line 1, column 2: x is not a number"),
        ("5,foo\n1,2", "line 1, column 2: foo is not a number"),
        (",2,3\n4,5,6", "line 1, column 1: the cell is empty"),
        ("NA\n1", "line 1, column 1: NA is not"),
        ("#N/A,1\n2,3", "line 1, column 1: #N/A is not"),
        ("1,2\n#DIV/0!,3", "line 2, column 1: #DIV/0! is not"),
        ("a,b\n1,\n3,4", "line 2, column b: the cell is empty"),
        ("a\n1\n\"\"\n2", "line 3, column a: the cell is empty"),
        ("a,b\n$1,2\n$3,4", "line 2, column a: $1 is not"),
        ("a,b\n1,2\nx,3\n4,5", "line 3, column a: x is not"),
        ("k,w\na,oops\nb,1", "line 2 has text or empty cells"),
        ("k,s,w\np,M,1\nq,F,2", "line 2, column s: M is not"),
        ("1\r2\r-inf", "line 3, column 1: -inf is not"),
        ("k,w\n\"a\nb\",1\nc,1e999", "line 4, column w: the value is beyond"),
        ("k,w\na,\nb,1", "line 2 has text or empty cells"),
        ("k,w\na,\nb,?!\nc,1", "line 2 has text or empty cells"),
        ("a,,\nb,1,2", "line 1 has a label and no values"),
        ("k,day 1,day 2", "no row of numbers"),
        ("1,2;\n3,4;", "line 1, column 2: 2; is not"),
        ("1.5kg,2\n2.5kg,3", "line 1, column 1: 1.5kg is not"),
        ("1,2\n3,4,5", "line 2 has 3 values, not 2"),
        ("a,b,c\n1,2", "line 1 has 3 names, but line 2 has 2 values"),
        ("1,5;2.5", "line 1, column 2: the number does not have the decimal mark"),
        ("1,2\n3,\x1b[31mx", "\\u{1b}[31mx is not"),
        ("# name: A\n# type: matrix\n1\n# name: B\n# type: matrix\n2", "2 variables"),
        ("# name: A\n# type: diagonal matrix\n1\n2", "not stored row by row"),
    ]);
}

#[test]
fn rows_beyond_the_sample_are_read_as_strictly() {
    let rows = "5,6\n".repeat(200);
    assert_eq!(table(rows.as_bytes()).rows(), 200);
    assert_refused(format!("{rows}7"), "line 201 has 1 value, not 2");
    let indented = ",5,6\n".repeat(200);
    assert_refused(format!("{indented}4,5,6"), "line 201 has a value in a column");
}

#[test]
fn transposing_swaps_the_labels() {
    let found = with_flags("k,a,b\nr,1,2\ns,3,4", &["--transpose"]);
    assert_eq!(found.unwrap(), "k[r|s](a|b) 1 3/2 4");
}

#[test]
fn no_row_is_lost_to_a_comment_and_no_header_is_taken_for_a_row() {
    assert_refuses(&[
        ("2019,2020\n0.1,0.2", "--header or --no-header"),
        ("2019,2020,2021\n5,7,3", "--header or --no-header"),
        ("400,450,500\n0.1,0.2,0.3", "--header or --no-header"),
    ]);
    assert_reads(&[
        ("1,2\n0.5,0.25", "1.0 2.0/0.5 0.25"),
        ("k,a\np,1\n%2,4\nq,5", "k[a](p|%2|q) 1/4/5"),
    ]);
    for text in ["# a,b\n5,2\n3,4", "# a b\n5 2\n3 4"] {
        assert_eq!(with_flags(text, &["--header"]).unwrap(), "[a|b] 5 2/3 4");
    }
}

#[test]
fn booleans_and_fortran_exponents_are_numbers_and_labels_like_them_are_not() {
    assert_reads(&[
        ("a\tb\nTRUE\tfalse\nfAlse\tTrue", "[a|b] 1 0/0 1"),
        ("True,2.5\nFalse,3", "1.0 2.5/0.0 3.0"),
        (",False,True\nr,4,5", "[False|True](r) 4 5"),
        (",False,True,All\nr,4,5,9\ns,1,2,3", "[False|True|All](r|s) 4 5 9/1 2 3"),
        ("1.5d0 -.25D+01 1D-1 -1.000+100", "1.5 -2.5 0.1 -1e100"),
        ("1D2,5\n3d4,6", "(1D2|3d4) 5/6"),
        ("2.5-100,5\n0.5-200,6", "(2.5-100|0.5-200) 5/6"),
    ]);
    assert_refuses(&[
        ("False,True\n4,5", "--header or --no-header"),
        ("1.0D+999", "beyond the range"),
    ]);
}

#[test]
fn word_vectors_keep_every_word() {
    assert_reads(&[
        (
            "the 1.5 2\n, 3 4\n\" 5 6\nof 7 8\n. . . 9 1\nto 2 3\n2008 4 5",
            "(the|,|\"|of|. . .|to|2008) 1.5 2.0/3.0 4.0/5.0 6.0/7.0 8.0/9.0 1.0/2.0 3.0/4.0 5.0",
        ),
        ("2 2\n7 1 2 \n# 3 4 \n", "(7|#) 1 2/3 4"),
        ("2 1\n5 6\n7 8", "2 1/5 6/7 8"),
        ("\"a\" 1.5\n\"b\" 2.5", "(a|b) 1.5/2.5"),
        ("a 1.5 2\n# b 3 4\nc 5 6", "(a|c) 1.5 2.0/5.0 6.0"),
    ]);
    assert_refuses(&[
        ("3 2\na 1 2\nb 3 4", "declares 3 words"),
        ("a 1.5 2\nb 3 4 5", "line 2 has 3 values"),
    ]);
}
