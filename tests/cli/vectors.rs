//! Known answers from a separate implementation: every shard, query, response and product.

use serde_json::{Value, json};

use crate::sandbox::{ROOT, Sandbox};

fn list(value: &Value, separator: &str) -> String {
    value.as_array().unwrap().iter().map(Value::to_string).collect::<Vec<_>>().join(separator)
}

fn csv(matrix: &Value) -> String {
    matrix.as_array().unwrap().iter().map(|row| list(row, ",") + "\n").collect()
}

fn check(name: &str) {
    let sandbox = Sandbox::new();
    let path = format!("{ROOT}/testdata/vectors/{name}.json");
    let case = sandbox.json(&path);
    let expect = &case["expect"];
    let stored = case.get("left_library").is_some();
    for key in ["library", "left_library"] {
        for (index, matrix) in case[key].as_array().into_iter().flatten().enumerate() {
            sandbox.write(&format!("{key}/m{index}.csv"), csv(matrix));
        }
    }
    sandbox.ok(&format!(
        "privmul store library -n {} -k {} --prime {} --column-bands {} {} --modular -o lib",
        case["servers"],
        case["k"],
        case["prime"],
        case.get("column_bands").unwrap_or(&json!(1)),
        case.get("points")
            .map(|points| format!("--points {}", list(points, ",")))
            .unwrap_or_default()
    ));
    let mut flags = format!(
        "--pick {} --privacy {} --strategy {} --split {}",
        case["pick"],
        case["privacy"],
        case["strategy"],
        list(&case["split"], "x")
    );
    if stored {
        sandbox.ok("privmul store left_library --left-of lib -o left");
        flags += &format!(
            " --left-library left --left-pick {} --left-privacy {}",
            case["left_pick"], case["left_privacy"]
        );
    } else if case["fetch"] == true {
        flags += " --fetch";
    } else {
        sandbox.write("a.csv", csv(&case["matrix"]));
        flags += &format!(" --matrix a.csv --secrecy {}", case["secrecy"]);
    }
    if let Some(degrees) = case.get("degrees") {
        flags +=
            &format!(" --degrees {}/{}", list(&degrees["left"], ","), list(&degrees["right"], ","));
    }
    sandbox.ok(&format!("ask {flags} --masks '{path}'")).says("not private");
    assert_eq!(sandbox.inspect("t")["threshold"], expect["threshold"]);

    for index in 0..case["servers"].as_u64().unwrap() as usize {
        let server = index + 1;
        let mut held = format!("lib/server-{server}.shard");
        assert_eq!(sandbox.inspect(&held)["blocks"], expect["shards"][index]);
        if stored {
            assert_eq!(
                sandbox.inspect(&format!("left/server-{server}.shard"))["blocks"],
                expect["left_shards"][index]
            );
            held = format!("left/server-{server}.shard {held}");
        }
        if case["strategy"] == "lookup" {
            sandbox.ok(&format!("privmul precompute {held} -o table"));
            held = "table".into();
        }
        let query = sandbox.inspect(&format!("q/server-{server}.query"));
        for key in ["share", "shares", "selectors", "left_selectors", "slots"] {
            assert_eq!(query[key], expect["queries"][index][key], "{key} of server {server}");
        }
        let response = sandbox
            .ok(&format!(
                "privmul serve-compute {held} < q/server-{server}.query | tee r{server} | privmul \
                 inspect --json"
            ))
            .json();
        let by_slot = response["slots"]
            .as_array()
            .map(|all| all.iter().map(|slot| slot["values"].clone()).collect());
        assert_eq!(
            (&by_slot.unwrap_or(response["values"].clone()), &response["server"]),
            (&expect["responses"][index], &json!(server))
        );
    }
    let product = csv(&expect["product"]);
    sandbox.ok("privmul decode --ticket t r*").prints(&product);
    sandbox
        .ok(&format!("privmul decode --ticket t $(ls -r r* | head -n {})", expect["threshold"]))
        .prints(&product);
    assert!(
        sandbox
            .ok(&format!("privmul explain '{path}'"))
            .out
            .replace('\n', " ")
            .contains("All that the case expects is as computed")
    );
}

macro_rules! cases {
    ($($test:ident: $name:literal,)*) => {$(
        #[test]
        fn $test() {
            check($name);
        }
    )*};
}

cases! {
    smallest: "smallest",
    example_1: "example-1",
    family_3: "family-3",
    padded: "padded",
    two_libraries: "two-libraries",
    wide: "wide",
    lookup: "lookup",
    grid_compact: "grid-compact",
    grid_wide: "grid-wide",
    lean_smallest: "lean-smallest",
    lean_own: "lean-own",
    lean_columns: "lean-columns",
    lean_fetch: "lean-fetch",
    lean_skipped_anchor: "lean-skipped-anchor",
    lean_two_libraries: "lean-two-libraries",
}

#[test]
fn explain_notices_a_wrong_expectation_and_needs_no_masks() {
    let sandbox = Sandbox::new();
    let mut case = sandbox.json(&format!("{ROOT}/testdata/vectors/smallest.json"));
    case.as_object_mut().unwrap().remove("masks");
    sandbox.write("case.json", case.to_string());
    assert!(
        sandbox
            .fails(4, "privmul explain case.json")
            .says("queries, responses")
            .out
            .contains("C = 1\n")
    );
}

#[test]
fn explain_shows_example_1_in_every_form() {
    let sandbox = Sandbox::new();
    for (format, marked, product) in [
        ("text", " 10* ", "C = [21 3; 14 14]"),
        ("markdown", "| 10\\* |", "C = [21 3; 14 14]"),
        ("latex", "\\boxed{10}", "21 & 3 \\\\ 14 & 14"),
    ] {
        let page = sandbox.ok(&format!("privmul explain --format {format}")).out;
        assert!(page.contains(marked) && page.contains(product), "{page}");
    }
    let case = json!({"prime": 7, "servers": 3, "k": 1, "library": [[vec![1; 12]]], "pick": 1, "matrix": [[2]]});
    sandbox.write("case.json", case.to_string());
    assert!(
        sandbox.ok("privmul explain case.json --format latex").out.contains("{MaxMatrixCols}{12}")
    );
}

#[test]
fn explain_prints_exponents_and_coefficients_and_marks_a_collision() {
    let sandbox = Sandbox::new();
    let page = sandbox.ok("privmul explain").out;
    assert!(page.contains("the paper's family 1") && page.contains("b = 0, 7, 11"), "{page}");
    assert!(page.contains("g(x) = "), "{page}");
    let page = sandbox.ok("privmul explain --check $DATA/vectors/lean-two-libraries.json").out;
    assert!(page.contains("In slot 3, with y = x - 99") && page.contains("g(y) = "), "{page}");
    let mut case = sandbox.json(&format!("{ROOT}/testdata/vectors/example-1.json"));
    case["degrees"] = json!({"left": [0, 2, 11], "right": [0, 2, 4]});
    sandbox.write("case.json", case.to_string());
    let page = sandbox.fails(1, "privmul explain case.json").says("collide").out;
    assert!(page.contains("3*!") && page.contains(" 1* "), "{page}");
}

#[test]
fn explain_has_the_papers_own_formulas_for_psmm_and_fpmm() {
    let sandbox = Sandbox::new();
    let page = sandbox.ok("privmul explain --example psmm").out;
    // As the paper's Example 1 has them, with the numbers worked by hand mod 23.
    for line in [
        "f(x) = A[1,1] + A[1,2]·x + A[2,1]·x^7 + A[2,2]·x^8 + Z^A[1]·x^11 + Z^A[2]·x^12",
        "h(x) = B^(1)[2,1] + B^(1)[1,1]·x + B^(1)[2,2]·x^2 + B^(1)[1,2]·x^3 + Z^B[1]·x^4 + ",
        "Z^B[3] = z^(1)[1,2]·B^(1)[1,1] + z^(1)[2,2]·B^(1)[1,2] + z^(2)[1,2]·B^(2)[1,1] + \
         z^(2)[2,2]·B^(2)[1,2] = 18",
        "e^(1)[2](x) = B^(1)[2,2] + B^(1)[1,2]·x = 11 + 2·x",
        "q^(1)[2](x) = x^2 + z^(1)[2,1]·x^4 + z^(1)[2,2]·x^5 = x^2 + 20·x^4 + 12·x^5",
        "B~ = 19·3 + 10·13 + 4·14 + 8·6 = 15",
        "C[2,2] = G[10] = ",
    ] {
        assert!(page.contains(line), "{line}\n{page}");
    }
    let page = sandbox.ok("privmul explain --example fpmm").out;
    for line in [
        "Z^A[2] = z~^(1)[1,1]·A^(1)[1,2] + z~^(2)[1,1]·A^(2)[1,2] = 2",
        "f'(x) = 3 + 4·x + 6·x^2 + 2·x^3",
        "C = 6\n",
    ] {
        assert!(page.contains(line), "{line}\n{page}");
    }
}

#[test]
fn explain_locates_liars_in_every_strategy() {
    let sandbox = Sandbox::new();
    let page = sandbox.ok("privmul explain --example liar").out;
    assert!(page.contains("s[1] = 5·1·6 + 1·2·4 + 2·3·6 + 1·4·1 + 5·5·2 = 2"), "{page}");
    assert!(page.contains("So server 2 lied") && page.contains("C = 1\n"), "{page}");

    for name in ["smallest", "wide", "lookup", "lean-own", "lean-fetch", "two-libraries"] {
        let mut case = sandbox.json(&format!("{ROOT}/testdata/vectors/{name}.json"));
        let threshold = case["expect"]["threshold"].as_u64().unwrap();
        case["expect"] = json!({"product": case["expect"]["product"]});
        case.as_object_mut().unwrap().retain(|key, _| key != "points" && key != "masks");
        case["lies"] = json!({"1": 1, "3": -2});
        case["servers"] = (threshold + 4).into();
        if name == "smallest" {
            (case["prime"], case["expect"]) = (11.into(), json!({}));
        }
        sandbox.write("case.json", case.to_string());
        assert!(
            sandbox.ok("privmul explain case.json").out.contains("So servers 1, 3 lied"),
            "{name}"
        );
        case["servers"] = (threshold + 3).into();
        sandbox.write("case.json", case.to_string());
        sandbox.fails(1, "privmul explain case.json").says("raise `servers`");
    }
}

#[test]
fn masks_from_a_case_name_the_flags_that_would_match_the_case() {
    let sandbox = Sandbox::new();
    let mut case = sandbox.json(&format!("{ROOT}/testdata/vectors/example-1.json"));
    sandbox.write("case.json", case.to_string());
    sandbox.write("a.csv", csv(&case["matrix"]));
    for index in 0..2 {
        sandbox.write(&format!("m/{index}.csv"), csv(&case["library"][index]));
    }
    sandbox.ok("privmul store m -n 20 -k 2 --prime 23 --modular -o lib");
    let ask = "ask --matrix a.csv --masks case.json";
    let right = "--pick '#1' --split 2x2 --collude 2 --degrees 0,7,11/0,2,4";
    assert!(!sandbox.ok(&format!("{ask} {right}")).err.contains("differs"));
    sandbox
        .ok(&format!("{ask} --pick '#1' --split 2x2 --collude 2"))
        .says("give --degrees 0,7,11/0,2,4");
    sandbox
        .fails(1, &format!("{ask} --pick '#2'"))
        .says("give --split 2x2, and give --secrecy 2, and give --privacy 2")
        .says("give --pick '#1'");

    case.as_object_mut().unwrap().remove("degrees");
    sandbox.write("case.json", case.to_string());
    sandbox.ok(&format!("{ask} {right}")).says("drop --degrees");
    sandbox.write("case.json", case["masks"].to_string());
    assert!(!sandbox.ok(&format!("{ask} {right}")).err.contains("differs"));
}
