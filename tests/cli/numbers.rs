//! Users' files and numbers, from end to end.

use crate::sandbox::{PRIME, PRODUCT, ROOT, Sandbox, errors, numbers, scattered, times};

/// `a` times `b` for one's own matrix; a stored one must give the same.
fn product(a: &str, b: &str, flags: &str) -> String {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", a);
    sandbox.write("b.csv", b);
    let own = sandbox
        .ok(&format!(
            "privmul store b.csv -n 7 -k 2 {flags} -o lib; product --pick b --matrix a.csv"
        ))
        .out;
    sandbox
        .ok("privmul store a.csv --left-of lib -o lib-left; product --pick b --left-library \
             lib-left --left-pick a")
        .prints(&own);
    own
}

#[test]
fn integers_are_exact_or_refused_before_anything_is_written() {
    let half = (PRIME - 1) / 2;
    assert_eq!(product(&format!("-{half}\n"), "1\n", ""), format!("-{half}\n"));
    assert_eq!(product("3.0,-4e2\n", "2\n1.0\n", ""), "-394\n");
    assert_eq!(product("-1,9\n", "3\n-2\n", "--modular --prime 11"), "1\n");
    assert_eq!(
        product("3000000000\n", "-1500000000\n", "--prime 9223372036854775783"),
        "-4500000000000000000\n"
    );

    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "2147483647,-2147483648,4294967295\n");
    sandbox.write("b.csv", "2147483647\n-2147483648\n4294967295\n");
    sandbox
        .fails(1, "privmul store b.csv -n 3 -k 1 -o lib; ask --pick 1 --matrix a.csv")
        .says("--precision double");
    assert!(!sandbox.path("t").exists());
    assert_eq!(
        product(&sandbox.text("a.csv"), &sandbox.text("b.csv"), "--precision double"),
        "27670116097679425538\n"
    );
    let wide = "privmul store b.csv -n 3 -k 1 --precision double -o lib --force; privmul run \
                --library lib --pick 1 --matrix a.csv -o c.npy";
    sandbox.fails(1, wide).says("c.npy");
    assert!(!sandbox.path("c.npy").exists());
}

#[test]
fn integers_meet_reals_and_extremes_stay_in_range() {
    assert_eq!(product("0.5,-1.25\n0,0\n", "4\n8\n", ""), "-8.0\n0.0\n");
    assert_eq!(product("4,8\n", "0.5\n-1.25\n", ""), "-8.0\n");
    for (a, b, expected) in [
        ("1e300,2e300\n", "3e-300\n1e-300\n", 5.0),
        ("5e-324,1e-323\n", "1e300\n1e300\n", 1.4821969375237397e-23),
        ("1e300\n", "-1e7\n", -1e307),
    ] {
        for (flags, tolerance) in [("", 1e-6), ("--precision double", 1e-12)] {
            assert!(
                (numbers(&product(a, b, flags))[0][0] / expected - 1.0).abs() < tolerance,
                "{a} {b} {flags}"
            );
        }
    }
    let sandbox = Sandbox::new();
    sandbox
        .fails(
            1,
            "echo 1e300 > b.csv; privmul store b.csv -n 3 -k 1 -o lib; ask --pick 1 --matrix b.csv",
        )
        .says("beyond the range of float64");
    sandbox
        .fails(1, "echo 0.5 > b.csv; privmul store b.csv -n 3 -k 1 --prime 7 -o small")
        .says("--modular");
    sandbox.fails(1, "privmul store b.csv -n 3 -k 1 --modular -o small").says("row 1, column 1");
}

#[test]
fn a_bound_that_is_large_against_the_result_is_warned_of() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "1.0000001,-1\n");
    sandbox
        .ok("printf '0.3\n0.3\n' > b.csv; privmul store b.csv -n 3 -k 1 -o lib; product --pick 1 \
             --matrix a.csv")
        .says("the error bound is large");
}

#[test]
fn mirrored_scales_share_a_library_with_an_ordinary_matrix() {
    let sandbox = Sandbox::new();
    let size = |place: usize| 10f64.powf(place as f64 * 12.0 / 199.0 - 6.0);
    sandbox.matrix("m/plain.csv", 200, 6, |row, col| scattered(row, col) as f64 / 7.0);
    sandbox.matrix("m/mirrored.csv", 200, 6, |row, col| scattered(row, col + 9) as f64 / size(row));
    sandbox.matrix("plain.csv", 30, 200, |row, col| scattered(row + 500, col) as f64 / 3.0);
    sandbox
        .matrix("mirrored.csv", 30, 200, |row, col| scattered(row + 600, col) as f64 * size(col));
    sandbox.ok("privmul store m -n 6 -k 2 -o lib").says("--balance each");
    for name in ["plain", "mirrored"] {
        let found = numbers(&sandbox.ok(&format!("product --pick {name} --matrix {name}.csv")).out);
        let exact = times(
            &numbers(&sandbox.text(&format!("{name}.csv"))),
            &numbers(&sandbox.text(&format!("m/{name}.csv"))),
        );
        assert!(errors(&found, &exact).0 < 1e-5);
    }
    sandbox.fails(1, "privmul store plain.csv --left-of lib -o left").says("--balance shared");
    sandbox
        .ok("privmul store m -n 6 -k 2 --balance shared -o other")
        .says("warning: one balance for all");
}

#[test]
fn names_match_in_any_order_and_a_missing_one_is_refused() {
    let model = "feature,=score\nx,1\ny,10\nz,100\n";
    assert_eq!(product("who,z,x,y\nann,3,1,2\n", model, ""), "who,\"'=score\"\nann,321\n");
    assert_eq!(product("V1,V2,V3\n3,1,2\n", model, ""), "\"'=score\"\n213\n");

    assert_eq!(product("B.b,A_A\n1,2\n", "f,s\na a,1\nb b,10\n", ""), "s\n12\n");
    assert_eq!(product("t,T\n1,2\n", "f,s\nT,1\nt,10\n", ""), "s\n12\n");

    let sandbox = Sandbox::new();
    sandbox.write("m/first.csv", model);
    sandbox.write("m/second.csv", "feature,score\nz,100\nx,1\ny,10\n");
    sandbox.write("named.csv", "y,z,x\n2,3,1\n");
    sandbox.write("bare.csv", "3,1,2\n");
    sandbox.write("wrong.csv", "z,x,w\n3,1,2\n");
    sandbox.ok("privmul store m -n 4 -k 1 -o lib; privmul store named.csv bare.csv --left-of lib \
                -o lib-left");
    for left in [
        "--matrix named.csv",
        "--matrix bare.csv",
        "--matrix wrong.csv --by-position",
        "--left-library lib-left --left-pick named",
    ] {
        sandbox.ok(&format!("product --pick second {left}")).prints("score\n321\n");
    }
    sandbox.fails(1, "ask --pick second --matrix wrong.csv").says("no column \"y\"").says("\"w\"");
    sandbox
        .fails(1, "ask --pick second --left-library lib-left --left-pick bare")
        .says("another order");
}

#[test]
fn every_sample_file_gives_what_is_expected_of_it() {
    let sandbox = Sandbox::new();
    for (name, expected) in
        sandbox.json(&format!("{ROOT}/testdata/inputs/expected.json")).as_object().unwrap()
    {
        let script = format!(
            "rm -rf lib out; privmul store $DATA/inputs/{name} -n 2 -k 2 -o lib; privmul restore \
             lib/*.shard --format mtx -o out; cat out/*.mtx"
        );
        let Some(matrix) = expected["matrix"].as_array() else {
            sandbox.fails(1, &script).says(name);
            continue;
        };
        let by_column = (0..matrix[0].as_array().unwrap().len())
            .flat_map(|col| matrix.iter().map(move |row| row[col].as_f64().unwrap()));
        assert_eq!(
            numbers(&sandbox.ok(&script).out).concat(),
            by_column.collect::<Vec<_>>(),
            "{name}"
        );
    }
}

#[test]
fn archives_pipes_and_flags_reach_the_readers() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    for format in ["npy", "mtx", "tsv"] {
        sandbox
            .ok(&format!(
                "privmul run --library lib --pick 2 --matrix - -o c.{format} < a.csv
            printf '1,0\n0,1\n' | privmul store - -n 3 -k 1 -o unit --force
            privmul run --library unit --pick stdin --matrix <(cat c.{format})"
            ))
            .prints(PRODUCT);
    }
    sandbox.write("a.txt", "1:2,5\n2:0\n0:2\n");
    sandbox
        .ok("product --pick 2 --matrix a.txt --transpose --delimiter : --decimal , --no-header \
             --no-row-labels")
        .prints("-5.0,10.0\n6.5,3.0\n");

    sandbox.ok("cp $DATA/inputs/{two-arrays.npz,layer.safetensors} .");
    let names = |argument: &str| {
        sandbox
            .ok(&format!(
                "privmul store {argument} -n 3 -k 1 -o x --force; privmul inspect x | grep -F '×'"
            ))
            .out
    };
    assert_eq!(names("two-arrays.npz").lines().count(), 2);
    assert_eq!(
        names("'two-arrays.npz:s*' 'layer.safetensors:*.weight' --transpose"),
        "  1. second (3×2)\n  2. layer.weight (3×2)\n"
    );
    sandbox.fails(1, "ask --pick 2 --matrix two-arrays.npz").says("two-arrays.npz:NAME");
    sandbox.fails(1, "ask --pick 2 --matrix two-arrays.npz:third").says("second");
}
