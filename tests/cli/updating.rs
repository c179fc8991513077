//! `update`: a library's next version.

use crate::sandbox::{PRODUCT, Sandbox, errors, numbers, scattered, times};

/// Gives the product from the library in a folder.
const IN: &str = r#"product_in() { privmul -q run --library "$@"; }; "#;

fn reals(
    sandbox: &Sandbox,
    name: &str,
    [rows, cols]: [usize; 2],
    scale: impl Fn(usize, usize) -> f64,
) {
    let salt = name.bytes().map(usize::from).sum::<usize>();
    sandbox.matrix(name, rows, cols, |row, col| {
        (scattered(row + salt, col) as f64 + 0.3) * scale(row, col)
    });
}

fn assert_accurate(sandbox: &Sandbox, flags: &str, [a, b]: [&str; 2]) {
    let found = numbers(&sandbox.ok(&format!("privmul run {flags}")).out);
    let (relative, _) =
        errors(&found, &times(&numbers(&sandbox.text(a)), &numbers(&sandbox.text(b))));
    assert!(relative < 2e-5, "{flags}: {relative}");
}

#[test]
fn integers_and_records_come_out_as_if_they_were_stored_again() {
    for flags in ["", "--precision half --column-bands 2", "--modular --prime 11,13", "--bytes"] {
        let sandbox = Sandbox::toy(&format!("-n 6 -k 2 {flags}"));
        sandbox.write("new/second.csv", "1,2,3,4,5\n6,7,8,9,1\n2,3,4,5,6\n7,8,9,1,2\n");
        sandbox
            .ok("cp -r lib whole; rm lib/server-[1235].shard lib/library.json; cp -r lib before");
        sandbox.ok("privmul update lib -o grown --add a.csv --replace new/second.csv -n 8; diff -r lib before");
        sandbox.ok(&format!("privmul store first.csv new/second.csv a.csv -n 8 -k 2 {flags} -o fresh; diff -r grown fresh"));
        sandbox.ok("privmul -q update grown/library.json -o shrunk --remove 2").says("from 3 to 2");
        sandbox.ok(&format!(
            "privmul store first.csv a.csv -n 8 -k 2 {flags} -o fresh --force; diff -r shrunk fresh"
        ));
    }
}

#[test]
fn what_stays_keeps_its_bytes_and_scales() {
    let sandbox = Sandbox::new();
    for name in &["m/a.csv", "m/b.csv", "m/c.csv", "d.csv", "e.csv"] {
        reals(&sandbox, name, [9, 4], |_, _| 0.01);
    }
    reals(&sandbox, "x.csv", [5, 9], |_, _| 1.0);
    sandbox.ok("privmul store m -n 6 -k 2 --points 2,3,5,8,9,10 -o lib");
    sandbox.ok("privmul update lib -o next --remove a --replace c=d.csv --add e.csv -n 9");
    let [old, new] =
        ["lib", "next"].map(|version| sandbox.inspect(&format!("{version}/server-4.shard")));
    assert_eq!(old["blocks"][1], new["blocks"][0]);
    assert_eq!(old["manifest"]["matrices"][1], new["manifest"]["matrices"][0]);
    assert_eq!(new["manifest"]["points"], serde_json::json!([2, 3, 5, 8, 9, 10, 1, 4, 6]));
    for (pick, file) in [("b", "m/b.csv"), ("c", "d.csv"), ("e", "e.csv")] {
        assert_accurate(
            &sandbox,
            &format!("--library next --matrix x.csv --pick {pick} --wait-all"),
            ["x.csv", file],
        );
    }
}

#[test]
fn a_matrix_unlike_the_others_keeps_its_accuracy() {
    let sandbox = Sandbox::new();
    let scale = |place: usize| 10_f64.powi(place as i32 % 9 - 4);
    reals(&sandbox, "gaps.csv", [30, 6], |row, _| f64::from(row % 2 == 0));
    reals(&sandbox, "tall.csv", [40, 6], |_, _| 1e6);
    reals(&sandbox, "odd.csv", [30, 6], |row, _| scale(row));
    reals(&sandbox, "for-gaps.csv", [5, 30], |_, col| if col % 2 == 0 { 1.0 } else { 1e9 });
    reals(&sandbox, "for-tall.csv", [5, 40], |_, _| 1.0);
    reals(&sandbox, "for-odd.csv", [5, 30], |_, col| 1.0 / scale(col));
    sandbox.ok("privmul store gaps.csv -n 3 -k 1 -o one; privmul update one -o two --add tall.csv");
    assert!(!sandbox.json("two/library.json")["balance"].is_null());
    sandbox.ok("privmul -q update two -o three --add odd.csv").says("each matrix now has its own");
    for (library, name) in
        [("two", "gaps"), ("two", "tall"), ("three", "gaps"), ("three", "tall"), ("three", "odd")]
    {
        let flags = format!("--library {library} --pick {name} --matrix for-{name}.csv");
        assert_accurate(&sandbox, &flags, [&format!("for-{name}.csv"), &format!("{name}.csv")]);
    }
    sandbox
        .ok("privmul -q update two -o shared --add odd.csv --balance shared")
        .says("could cost odd its accuracy");
}

#[test]
fn a_left_hand_library_and_its_tables_follow() {
    let sandbox = Sandbox::new();
    for name in &["b.csv", "c.csv"] {
        reals(&sandbox, name, [6, 4], |row, _| (1 << row) as f64);
    }
    for name in &["x.csv", "y.csv"] {
        reals(&sandbox, name, [5, 6], |_, col| 1.0 / (1 << col) as f64);
    }
    sandbox.ok("privmul store b.csv -n 3 -k 1 -o lib; privmul store x.csv --left-of lib -o left");
    sandbox.ok("privmul precompute {left,lib}/server-1.shard -o lib/server-1.table");
    sandbox
        .ok("privmul update lib -o lib2 --add c.csv -n 4")
        .says("--left-of lib2")
        .says("privmul precompute");
    sandbox.fails(2, "privmul update left -o left2 --add y.csv").says("--left-of");
    sandbox.ok("privmul update left --left-of lib2 -o left2; privmul update left2 --left-of lib2 -o left3 --add y.csv");
    assert_eq!(
        sandbox.inspect("left/server-2.shard")["blocks"],
        sandbox.inspect("left2/server-2.shard")["blocks"]
    );
    sandbox.ok("for i in 1 2 3 4; do privmul precompute {left3,lib2}/server-$i.shard -o left3/server-$i.table; done");
    for (left, right, strategy) in [("x", "c", "compact"), ("y", "b", "lookup")] {
        let flags = format!(
            "--library lib2 --left-library left3 --left-pick {left} --pick {right} --strategy {strategy}"
        );
        assert_accurate(&sandbox, &flags, [&format!("{left}.csv"), &format!("{right}.csv")]);
    }
}

#[test]
fn a_left_factor_that_would_wrap_around_does_not_follow() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    reals(&sandbox, "x.csv", [5, 3], |_, _| 1.0);
    sandbox.write("huge.csv", "1000000\n2000000\n3000000\n");
    sandbox.ok(
        "privmul store x.csv --left-of lib -o left; privmul store a.csv --left-of lib -o whole",
    );
    sandbox.ok("privmul update lib -o lib2 --add huge.csv");
    sandbox
        .ok(&format!("{IN} product_in lib2 --left-library whole --left-pick a --pick second"))
        .prints(PRODUCT);
    sandbox
        .fails(1, "privmul update left --left-of lib2 -o left2")
        .says("x would have to be rounded again");
    sandbox.ok("privmul update left --left-of lib2 -o left2 --replace x.csv");
    assert_accurate(
        &sandbox,
        "--library lib2 --left-library left2 --left-pick x --pick huge",
        ["x.csv", "huge.csv"],
    );

    // A column that met only zeros took none of the budget.
    reals(&sandbox, "gaps.csv", [3, 2], |row, _| f64::from(row > 0));
    reals(&sandbox, "full.csv", [3, 2], |_, _| 1.0);
    sandbox.ok(
        "privmul store gaps.csv -n 3 -k 1 -o one; privmul store x.csv --left-of one -o for-one",
    );
    sandbox.ok("privmul update one -o two --add full.csv");
    sandbox.fails(1, "privmul update for-one --left-of two -o for-two").says("rounded again");
}

#[test]
fn names_and_arrays_meet_their_places_in_any_order() {
    let sandbox = Sandbox::new();
    sandbox.write("p.csv", ",u\nage,1\ndose,10\n");
    sandbox.write("q.csv", ",u\ndose,100\nage,1000\n");
    sandbox.write("x.csv", "dose,age\n1,2\n");
    sandbox.ok("privmul store p.csv r=p.csv s=p.csv -n 3 -k 1 -o lib; privmul store x.csv --left-of lib -o left");
    sandbox.ok("privmul update lib -o next --replace s=q.csv p=- < q.csv");
    let all = "next --left-library left --left-pick x --pick p --pick r --pick s --no-labels";
    sandbox.ok(&format!("{IN} product_in {all}")).prints("2100,12,2100\n");
}

#[test]
fn a_change_that_cannot_be_made_leaves_nothing() {
    let sandbox = Sandbox::toy("-n 6 -k 2 --precision double");
    sandbox.write("real.csv", "0.5\n1\n2\n");
    sandbox.write("vast.csv", format!("{}\n1\n2\n", 1_u128 << 100));
    sandbox.matrix("tall.csv", 500, 1, scattered);
    sandbox.ok("cp -r lib before");
    for (status, flags, said) in [
        (2, "", "nothing would change"),
        (1, "--add first.csv", "--replace"),
        (1, "--replace a.csv", "--add"),
        (1, "--add a.csv a.csv", "both be named"),
        (1, "--remove first --replace first.csv", "both removed and replaced"),
        (1, "--remove 1 2", "at least one matrix"),
        (1, "--remove third", "has no matrix"),
        (1, "--add real.csv", "real.csv: it has fractions"),
        (1, "--add tall.csv", "store the library again"),
        (1, "--add vast.csv", "vast.csv"),
        (1, "-n 5", "raise -n"),
        (2, "--left-of lib", "drop it"),
    ] {
        sandbox.fails(status, &format!("privmul update lib -o next {flags}")).says(said);
        assert!(!sandbox.path("next").exists(), "{flags}");
    }
    sandbox.fails(1, "privmul update lib -o lib/. --force --add a.csv").says("stays as it is");
    sandbox.ok("diff -r lib before; rm lib/server-[3-6].shard");
    sandbox.flip("lib/server-2.shard", 200);
    sandbox.fails(3, "privmul update lib -o next --add a.csv").says("server-2.shard");
}
