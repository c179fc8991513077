//! Which labels count as names.

use super::are_names;

fn named(labels: &str) -> bool {
    are_names(&labels.split('|').map(String::from).collect::<Vec<_>>())
}

#[test]
fn default_labels_are_not_names() {
    for labels in [
        "V1|V2|V3",
        "V2|V3",
        "X1|X2",
        "x0|x1",
        "0|1|2",
        "1|2|3",
        "0",
        "Column1|Column2",
        "Column 1",
        "column_1|column_2",
        "_c0|_c1",
        "Var1|Var2",
        "Unnamed: 0|Unnamed: 1",
        "...1|...2",
        "[,1]|[,2]",
        "[1,]|[2,]",
        "| |",
    ] {
        assert!(!named(labels), "{labels}");
    }
    assert!(!are_names(&[]));
}

#[test]
fn chosen_labels_are_names() {
    for labels in [
        "age|weight",
        "p001|p002",
        "x2|x1",
        "V1|age",
        "2019|2020",
        "component 1|component 2",
        "x",
        "a|",
        "18446744073709551615|0",
    ] {
        assert!(named(labels), "{labels}");
    }
}
