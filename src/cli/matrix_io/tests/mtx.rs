//! Matrix Market files.

use super::{assert_refused, outline, table};

fn file(rest: &str) -> Vec<u8> {
    format!("%%MatrixMarket matrix {rest}").into_bytes()
}

#[test]
fn every_form_and_symmetry_is_read() {
    for (rest, expected) in [
        ("array integer general\n2 3\n1\n2\n3\n4\n5\n6", "1 3 5/2 4 6"),
        ("array real symmetric\n2 2\n1.5\n2\n3D0", "1.5 2.0/2.0 3.0"),
        ("array real skew-symmetric\n3 3\n1\n2\n3", "0 -1 -2/1 0 -3/2 3 0"),
        ("Coordinate REAL general\r% note\r\r 1 2 1\r1 2 .5", "0.0 0.5"),
        ("coordinate integer general\n1 2 2\n1 1 2\n1 1 3", "5 0"),
        ("coordinate integer general\n1 2 0", "0 0"),
        ("coordinate pattern symmetric\n2 2 1\n1 2", "0 1/1 0"),
        (
            "coordinate integer skew-symmetric\n2 2 1\n2 1 -9223372036854775808",
            "0 9223372036854775808/-9223372036854775808 0",
        ),
    ] {
        assert_eq!(outline(&table(&file(rest))), expected, "{rest}");
    }
}

#[test]
fn faults_are_refused() {
    for (rest, expected) in [
        ("array complex general\n1 1\n1 2", "complex values"),
        ("array real\n1 1\n1", "the banner must read"),
        ("array real general\n0 3", "no entries"),
        ("array real symmetric\n2 3", "not square"),
        ("array real general\n1 1\nnan", "line 3: nan is not a number"),
        ("array integer general\n1 1\n1.5", "line 3: the value is not an integer"),
        ("array real general\n1 1\n1\n2", "1 entries declared, 2 found"),
        ("array real general\n50000 50000\n1", "2500000000 entries declared"),
        ("coordinate real general\n99999 99999 0", "limit of 134217728 entries"),
        ("coordinate real general\n2 2 1\n3 1 1", "line 3: the row must be"),
        ("coordinate real general\n2 2 1\n1 0 1", "line 3: the column must be"),
        ("coordinate real general\n1 1 2\n1 1 1e308\n1 1 1e308", "overflow"),
        ("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1", "one triangle"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 1", "diagonal"),
    ] {
        assert_refused(file(rest), expected);
    }
}
