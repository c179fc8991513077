//! Each remedy that a message offers is followed, and must lead to the right product.

use crate::sandbox::{PRODUCT, Sandbox};
use crate::tables::{MODEL, SCORE, pair};

/// What a message could offer that changes which numbers are multiplied.
const RISKY: [&str; 6] =
    ["--by-position", "--header", "--row-labels", "--transpose", "--skip-lines", "--drop"];

#[test]
fn a_remedy_that_is_offered_gives_the_right_product() {
    let bare = "1\n10\n100\n";
    for (model, table, remedy, product) in [
        (MODEL, "p,q,r\n1,2,3\n", "--by-position", "w\n321\n"),
        (MODEL, "k,x\nc,3\na,1\nb,2\n", "--transpose", "k,w\nx,321\n"),
        (
            MODEL,
            "k,x1,x2,x3\nc,3,0,0\na,1,0,0\nb,2,0,0\n",
            "--transpose",
            "k,w\nx1,321\nx2,0\nx3,0\n",
        ),
        (",w\n0,1\n1,10\n2,100\n", ",2,0,1\nr,1,2,3\n", "--by-position", ",w\nr,321\n"),
        (bare, "1\n2\n3\n", "--transpose", "321\n"),
        (bare, "# p q r\n1 2 3\n", "--header", "321\n"),
        (bare, "x,5,6\n1,2,3\n", "--header", "321\n"),
        (bare, "p,note,q,my remark,r\n1,x,2,y,3\n", "--drop 'note,my remark'", "321\n"),
        (bare, "eid,p,q,r\n5,1,2,3\n", "--id-column eid", "\"5\",321\n"),
        (bare, "code,p,q,r\n5,1,2,3\n6,0,0,0\nx7,0,0,0\n", "--id-column code", "\"5\",321\n"),
        (bare, ",u,u,v\n,p,q,p\nr,1,2,3\n", "--skip-lines 1", "r,321\n"),
        (bare, ",u,u,v\n,2019,2020,2019\nr,1,2,3\n", "--skip-lines 1 --header", "r,321\n"),
        (bare, "11 12 13\n7 1 2 3\n8 0 0 0\n", "--header --row-labels", "\"7\",321\n\"8\",0\n"),
        (
            "1\n10\n100\n1000\n",
            "ill,p,q,r\nFalse,1,2,3\nTrue,0,0,0\n",
            "--no-row-labels",
            "3210\n1\n",
        ),
        (bare, "ill,p,q,r\nFalse,1,2,3\nTrue,0,0,0\n", "--row-labels", "\"False\",321\n"),
        ("4\n", "0,25\n0,05\n", "--decimal ,", "1.0\n0.1999999"),
    ] {
        let sandbox = pair(model, table);
        let told = sandbox.sh(SCORE).err;
        let offers = |line: &str| {
            (line.contains("warning:") || line.contains("error:")) && line.contains(remedy)
        };
        assert!(told.lines().any(offers), "{table:?}: {told}");
        let found = sandbox.ok(&format!("{SCORE} {remedy}")).out;
        assert!(found.starts_with(product), "{table:?}: {found}");
    }
}

#[test]
fn no_remedy_is_offered_that_would_hide_a_flaw() {
    for (model, table, cause) in [
        (",w\na,1\nb,10\nc,100\nbias,5\n", "a,b,see,target\n1,2,3,4\n", "no column \"c\""),
        (",w\na,1\nbias,5\n", "p,target\n1,2\n", "no column \"a\""),
        (MODEL, "id a b c t when\np 1 2 3 0 2024-01-01 10:00:00\n", "one cell more"),
        (MODEL, "a,b,c,t,city\n1,2,3,0,Austin, TX\n", "one cell more"),
        (",w\nV1,1\nV2,10\n", "V7,V9\n1,2\n", "no column \"V1\""),
        (MODEL, "# c a x\n3 1 2\n", "no column \"b\""),
        ("1\n10\n", "1,2x\n3,4\n", "2x is not a number"),
        ("1\n10\n", "1.5.1,2\n3,4\n", "1.5.1 is not a number"),
        ("1\n10\n", "NA,2\n3,4\n", "NA is not a number"),
        ("1\n10\n", "p,q\n1,2\nl.5,4\n5,6\n", "l.5 is not a number"),
        ("1\n10\n", "k,p,q\nr,x,y\ns,1,2\n", "line 2 has text"),
    ] {
        let told = pair(model, table).fails(1, SCORE).says(cause).err;
        assert!(!RISKY.iter().any(|flag| told.contains(flag)), "{table:?}: {told}");
    }
}

#[test]
fn a_transposed_library_or_a_needless_transpose_is_named() {
    let sandbox = pair(",a,b,c\nw,1,10,100\n", "c,a,b\n3,1,2\n");
    sandbox.fails(1, SCORE).says("store the library again with --transpose");
    sandbox.ok("privmul store model.csv --transpose -n 3 -k 1 -o lib --force");
    sandbox.fails(1, &format!("{SCORE} --transpose")).says("or drop it");
    sandbox.ok(SCORE).prints("w\n321\n");
}

#[test]
fn the_advice_fits_a_wrong_kind_of_input() {
    let sandbox = Sandbox::answered(3, 1, "");
    sandbox.fails(3, "privmul decode --ticket t q").says("q holds no .response file");
    sandbox.ok("privmul decode --ticket t q r?").prints(PRODUCT).says("q holds no .response file");
    sandbox
        .ok("for i in 1 2 3; do cp r$i q/$i.response; done; privmul decode --ticket t q")
        .prints(PRODUCT);
    let told = sandbox
        .fails(1, "privmul run --library a.csv --pick 1 --matrix a.csv")
        .says("name library.json")
        .err;
    assert!(!told.contains("restore"), "{told}");
    let case = r#"{"prime": 7, "servers": 4, "k": 1, "library": [[[3]]], "pick": 1, "matrix": [[3]],
                   "degrees": {"left": [0, 0], "right": [0, 0]}}"#;
    sandbox.write("case.json", case);
    let told = sandbox.fails(1, "privmul explain case.json").says("`degrees`").err;
    assert!(!told.contains("--"), "{told}");
}

#[test]
fn audit_says_when_enough_points_do_not_determine_the_masks() {
    let sandbox = Sandbox::new();
    sandbox.write("b.csv", "1,2\n3,4\n");
    let report = sandbox.sh("privmul store b.csv -n 20 -k 2 --prime 23 --modular -o lib
         ask --pick 1 --matrix b.csv --split 2x2 --collude 2
         for last in $(seq 4 20); do privmul audit --all q/server-{1,2,3,$last}.query; done");
    assert!(
        report.out.contains("the points of these 4 queries do not determine the masks"),
        "{report:?}"
    );
    assert!(!report.out.contains("it takes at least 3 queries"));
}
