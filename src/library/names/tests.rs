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

/// B's rows against A's columns: the column that meets each row from 1, with 0 for ones.
fn matched(rows: &str, columns: &str) -> String {
    let [rows, columns] =
        [rows, columns].map(|list| list.split('|').map(String::from).collect::<Vec<_>>());
    match super::by_name(&rows, &columns) {
        Ok(Some(chosen)) => chosen.iter().map(|at| at.map_or(0, |at| at + 1).to_string()).collect(),
        Ok(None) => "by position".into(),
        Err(_) => "refused".into(),
    }
}

#[test]
fn names_decide_where_they_can() {
    for (rows, columns, expected) in [
        ("V3|V1|V2", "V1|V2|V3", "312"),
        ("x1|x2|x3", "x3|x1|x2", "231"),
        ("2|0|1", "0|1|2", "312"),
        ("X2|X0|X1", "0|1|2", "312"),
        ("(Intercept)|V1|V2", "V1|V2|V3", "012"),
        ("x1|x2", "y|x2|x1", "32"),
        ("const|b|a", "id|a|b|target", "032"),
        ("Intercept|a", "a|intercept", "21"),
        ("HLA-A|5HT|% fat|next", "X..fat|X5HT|next.|HLA.A", "4213"),
        ("`mean radius`|CD4.", "CD4+|mean radius", "21"),
        ("a", "b|a|b", "2"),
        ("V1|V2|V7", "V1|V2|V3", "refused"),
        ("V1|V2|V3", "V1|V2|V7", "refused"),
        ("V7|V8|V9", "V1|V2|V3", "refused"),
        ("0|1|7", "0|1|2", "refused"),
        ("V1|V2", "V1|V2|V3", "refused"),
        ("const|bias|a", "a", "refused"),
        ("bias", "a", "refused"),
        ("a|b", "a|b|a", "refused"),
        ("CD4+|CD4-", "CD4.|CD4..1", "refused"),
        ("a+b|c", "a-b|c", "refused"),
        ("a|b|c", "V1|V2|V3", "by position"),
        ("x0|x1", "V1|V2", "by position"),
        ("x0|x1", "x1|x2", "by position"),
        ("x2|x1", "0|1|2", "by position"),
        ("2019|2020", "0|1", "by position"),
        ("Time|V1|V2", "V1|V2|V3", "by position"),
        ("V1|V2|V3", "Time|V1|V2", "by position"),
        ("|", "a|b", "by position"),
    ] {
        assert_eq!(matched(rows, columns), expected, "{rows} against {columns}");
    }
}
