//! Real tables meet real models: names decide, and flags settle the rest.

use serde_json::Value;

use crate::sandbox::{ROOT, Sandbox, numbers};

fn expected(sandbox: &Sandbox) -> Value {
    sandbox.json(&format!("{ROOT}/testdata/tables/expected.json"))
}

/// A script that stores one matrix and prints it again, in Matrix Market.
fn stored(argument: &str) -> String {
    format!(
        "rm -rf lib out; privmul store {argument} -n 3 -k 1 -o lib; privmul -q restore lib --format mtx -o out; cat out/*.mtx"
    )
}

fn holds(mtx: &str, matrix: &Value) -> bool {
    let Ok(matrix) = serde_json::from_value::<Vec<Vec<f64>>>(matrix.clone()) else { return false };
    let by_column = (0..matrix[0].len()).flat_map(|col| matrix.iter().map(move |row| row[col]));
    let found = numbers(mtx).concat();
    let wanted: Vec<_> = by_column.collect();
    mtx.contains(&format!("\n{} {}\n", matrix.len(), matrix[0].len()))
        && found.iter().zip(&wanted).all(|(a, b)| (a - b).abs() < 1e-5)
}

#[test]
fn every_table_is_read_or_asked_about_or_refused() {
    let sandbox = Sandbox::new();
    for (name, case) in expected(&sandbox)["tables"].as_object().unwrap() {
        let array = case["array"].as_str().map(|array| format!(":{array}")).unwrap_or_default();
        let file = format!("$DATA/tables/{name}{array}");
        let plain = sandbox.sh(&stored(&file));
        match case["rule"].as_str().unwrap() {
            "read" => assert!(holds(&plain.out, &case["matrix"]), "{name}: {plain:?}"),
            "refuse" => {
                assert!(plain.status == 1 && plain.err.contains("line 3, column a"), "{plain:?}");
            }
            _ => {
                let asks = |line: &str| {
                    (line.contains("warning:") || line.contains("error:")) && line.contains(" --")
                };
                assert!(plain.err.lines().any(asks), "{name}: {plain:?}");
                let settled =
                    sandbox.ok(&stored(&format!("{file} {}", case["flags"].as_str().unwrap())));
                assert!(holds(&settled.out, &case["matrix"]), "{name}: {settled:?}");
                assert!(!settled.err.contains(" --drop"), "{name}: {settled:?}");
            }
        }
    }
}

#[test]
fn every_pair_gives_its_product_or_says_why_not() {
    let sandbox = Sandbox::new();
    for case in expected(&sandbox)["products"].as_array().unwrap() {
        let [library, matrix] = ["library", "matrix"].map(|key| case[key].as_str().unwrap());
        let outcome = sandbox.sh(&format!(
            "privmul store $DATA/tables/{library} -n 3 -k 1 -o lib --force
             privmul run --library lib --pick 1 --matrix $DATA/tables/{matrix} --format mtx"
        ));
        match case["or_warn"].as_str() {
            Some(flag) => {
                assert!(
                    outcome.err.lines().any(|line| line.contains("warning") && line.contains(flag))
                );
            }
            None if case["product"].is_null() => assert_eq!(outcome.says("\"V7\"").status, 1),
            None => assert!(holds(&outcome.out, &case["product"]), "{case}: {outcome:?}"),
        }
    }
}

/// The library `lib` of this one model, and the table `a.csv`.
pub fn pair(model: &str, table: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("model.csv", model);
    sandbox.write("a.csv", table);
    sandbox.ok("privmul store model.csv -n 4 -k 1 -o lib");
    sandbox
}

pub const SCORE: &str = "product --pick 1 --matrix a.csv";
pub const MODEL: &str = ",w\na,1\nb,10\nc,100\n";

#[test]
fn the_models_names_find_the_header_and_leave_out_the_rest() {
    for (table, product) in [
        (
            "note,who,kind,c,a,b\nall well,ann,x y,3,1,2\n,bo,,6,4,5\n",
            "note,w\nall well,321\n\"\",654\n",
        ),
        ("c;b;a;target\n3;2;1;NA\n6;5;4;0,5\n", "w\n321\n654\n"),
        ("id,c,b,a,note\n#1,3,2,1,x\n#2,6,5,4,y\n", "id,w\n\"#1\",321\n\"#2\",654\n"),
        ("Export of 2026\n\nc\tb\ta\tsite\tnote\tmore\tlast\n3\t2\t1\tp\tq\tr\ts\n", "w\n321\n"),
        ("# c,a,b\n3 1 2\n", "w\n321\n"),
        ("# c, a, b\n# made by hand\n3,1,2\n", "w\n321\n"),
        ("#c,a,b\n3,1,2\n", "w\n321\n"),
        ("% columns: c a b\n3 1 2\n", "w\n321\n"),
        ("c,a,b\n3 1 2\n", "w\n321\n"),
        (",id,b,a,c\n0,17,2,1,3\n1,4,5,4,6\n", "id,w\n\"17\",321\n\"4\",654\n"),
    ] {
        pair(MODEL, table).ok(SCORE).prints(product);
    }

    pair(MODEL, "s,a,b,c\n0.5,1,2,3\n").ok(SCORE).prints("w\n321\n").says("left out s");
    pair(MODEL, "k,x\nc,3\nextra,0.5\nb,2\na,1\n")
        .ok(&format!("{SCORE} --transpose"))
        .prints("k,w\nx,321\n");
}

#[test]
fn the_picks_names_never_decide_whether_a_line_is_a_row() {
    let numbered = ",w\nx1,1\nx2,10\nx3,100\n";
    for table in ["3,1,2\n4,5,6\n", "a,b,c\n3,1,2\n4,5,6\n"] {
        pair(numbered, table).ok(SCORE).prints("w\n213\n654\n");
    }
    let years = pair(",w\n2019,1\n2020,10\n", "2020,2019\n2,1\n");
    years.ok(SCORE).prints("w\n22210\n12\n").says("if that row is a header, give --header");
    years.ok(&format!("{SCORE} --header")).prints("w\n21\n");
}

#[test]
fn a_match_by_position_is_warned_of_where_anything_speaks_against_it() {
    let numbered = ",w\nV1,1\nV2,10\nV3,100\n";
    for (model, table, doubt) in [
        (numbered, "V1,V2,Class\n1,2,7\n", "\"Class\" is no row"),
        (numbered, "V1,V2,w\n1,2,7\n", "\"w\" is no row"),
        (numbered, "X3,X1,X2\n1,2,7\n", "do not count up"),
        (numbered, "V2,V3,V4\n1,2,7\n", "in another place"),
        (",w\na,1\nb,10\nbias,100\n", "1,2,7\n", "bias is not all ones"),
    ] {
        pair(model, table).ok(SCORE).prints("w\n721\n").says("warning: a.csv").says(doubt);
    }
}

#[test]
fn an_intercept_gets_ones_unless_the_table_has_them() {
    let model = ",w\n(Intercept),1000\nV1,1\nV2,10\n";
    for (table, said) in [
        ("V2,V1\n3,2\n", "added ones for (Intercept)"),
        ("V1,V2,V3\n2,3,7\n", "left out V3; added ones"),
        ("2,3\n", "added ones for (Intercept), and matched the rest by position"),
        ("V1,V2,V3\n1,2,3\n", "matched by position"),
        ("X.Intercept.,V2,V1\n1,3,2\n", "1×3"),
    ] {
        pair(model, table).ok(SCORE).prints("w\n1032\n").says(said);
    }
    pair(model, "1,3\n").fails(1, SCORE).says("it has 2 columns");
    pair(model, "2,3\n")
        .fails(1, "ask --pick 1 --matrix a.csv --by-position")
        .says("it has 2 columns");
}

#[test]
fn a_left_hand_library_is_fitted_to_its_models_as_ones_own_table_is() {
    for (model, table) in [
        (",w\nconst,1000\na,1\nb,10\n", "b,note,a,target\n3,text,2,0.5\n"),
        (",w\nV3,1000\nV1,1\nV2,10\n", "V1,V2,V3\n2,3,1\n"),
        (",w\nHLA-A,1000\n5HT,1\nIL6,10\n", "X5HT,IL6,HLA.A\n2,3,1\n"),
    ] {
        pair(model, table)
            .ok("privmul store a.csv --left-of lib -o lib-left; product --pick 1 --left-library lib-left --left-pick a")
            .prints("w\n1032\n");
    }
}

#[test]
fn numbered_names_in_another_order_raise_the_lower_level() {
    let sandbox = pair(",w\nV1,1\nV2,10\n", "V2,V1\n1,2\n");
    sandbox.write("bare.csv", "1\n10\n");
    sandbox
        .ok("privmul store model.csv bare.csv -n 8 -k 1 -o lib --force; ask --pick 1 --matrix a.csv --privacy 2")
        .says("raised --secrecy from 1 to 2");
}

#[test]
fn flags_choose_columns_by_name_or_number_in_every_format() {
    let sandbox = pair("1\n10\n", "junk\n\"x, y\",id,note,z\n1,7,text,2\n");
    for flags in
        ["--columns 'x, y' --columns z", "--columns '\"x, y\",Z'", "--drop note,2", "--columns 1,4"]
    {
        sandbox.ok(&format!("{SCORE} --skip-lines 1 {flags}")).prints("21\n");
    }
    sandbox.ok(&format!("{SCORE} --id-column id --columns z,1")).prints("\"7\",12\n");
    sandbox
        .fails(1, "ask --pick 1 --matrix a.csv --drop note,nose")
        .says("\"nose\", which is no column");
    sandbox.fails(1, "ask --pick 1 --matrix a.csv --skip-lines 3").says("leaves nothing");
    sandbox
        .fails(1, "ask --pick 1 --matrix a.csv --drop 1,2,3,4")
        .says("no column of values is left");
    sandbox.write("b.csv", "7,1,9,2\n8,3,9,4\n");
    sandbox.ok("privmul store b.csv -n 1 -k 1 -o b; privmul restore b --format npy -o b");
    for file in ["b.csv", "b/b.npy"] {
        let ask = format!("product --pick 1 --matrix {file}");
        sandbox.ok(&format!("{ask} --id-column 1 --drop 3")).prints("\"7\",21\n\"8\",43\n");
        sandbox.ok(&format!("{ask} --columns 4 --transpose")).prints("42\n");
        sandbox.fails(1, &format!("ask --pick 1 --matrix {file} --drop id")).says("no header");
    }
}

#[test]
fn top_gives_each_rows_best_columns() {
    let sandbox = pair(",cat,dog,=owl\nx,1,0,1\ny,0,1,0\n", "who,x,y\nann,5,2\nbo,-1,7\n");
    let run = "privmul run --library lib --pick 1 --matrix a.csv --top";
    sandbox
        .ok(&format!("{run} 2"))
        .prints("row,rank,column,value\nann,1,cat,5\nann,2,\"'=owl\",5\nbo,1,dog,7\nbo,2,cat,-1\n");
    sandbox
        .ok(&format!("{run} 1 --no-labels --format tsv"))
        .prints("row\trank\tcolumn\tvalue\n1\t1\t1\t5\n2\t1\t2\t7\n");
    assert_eq!(sandbox.ok(&format!("{run} 9")).out.lines().count(), 7);
    sandbox.fails(2, &format!("{run} 1 -o best.npy")).says("CSV or TSV");
}

/// A safetensors file of 8-bit tensors, each filled with its own value.
pub fn checkpoint(tensors: &[(&str, &[usize], u8)]) -> Vec<u8> {
    let mut header = serde_json::Map::new();
    let mut data = Vec::new();
    for &(name, shape, value) in tensors {
        let start = data.len();
        data.resize(start + shape.iter().product::<usize>(), value);
        let tensor =
            serde_json::json!({"dtype": "U8", "shape": shape, "data_offsets": [start, data.len()]});
        header.insert(name.into(), tensor);
    }
    let header = Value::from(header).to_string();
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), &data].concat()
}

#[test]
fn checkpoints_may_be_sharded_and_matrices_named() {
    let sandbox = pair("1\n", "1,1\n");
    let shards: [&[(&str, &[usize], u8)]; 3] = [
        &[("layers.1.w", &[2, 1], 1), ("layers.10.w", &[2, 1], 10)],
        &[("layers.2.w", &[2, 1], 2), ("layers.2.norm", &[2], 0)],
        &[("head", &[2], 3)],
    ];
    let mut map = serde_json::Map::new();
    for (shard, number) in shards.iter().zip(1..) {
        let file = format!("m-{number}-of-3.safetensors");
        sandbox.write(&file, checkpoint(shard));
        map.extend(shard.iter().map(|tensor| (tensor.0.to_owned(), file.clone().into())));
    }
    sandbox
        .write("m.index.json", serde_json::json!({"metadata": {}, "weight_map": map}).to_string());
    let store = |arguments: &str| {
        sandbox.ok(&format!(
            "privmul store {arguments} -n 3 -k 1 -o lib --force; privmul inspect lib | awk '/×/ {{ print $2 }}' | xargs"
        ))
    };
    for arguments in [
        "m.index.json",
        "'m.index.json:*.w'",
        "'m-*.safetensors:*.w'",
        "m-{1,2,3}-of-3.safetensors:'*.w'",
    ] {
        store(arguments)
            .prints("layers.1.w layers.10.w layers.2.w\n")
            .says("3 is layers.2.w")
            .says("--pick layers.2.w");
        sandbox.ok("product --pick layers.2.w --matrix a.csv").prints("4\n");
    }
    sandbox.ok("product --pick 2 --matrix m.index.json:head").prints("60\n");
    store("'m.index.json:layers.*'").says("warning").says("1 1-D array, layers.2.norm");

    sandbox.ok("cp m-3-of-3.safetensors x.safetensors; cp x.safetensors y.safetensors; cp a.csv k=v.csv; gzip -k a.csv");
    store("{x,y}.safetensors:head").prints("x.head y.head\n").says("NAME=");
    store("one=x.safetensors:head y.safetensors:head two=- k=v.csv n=k=v.csv a.csv.gz < a.csv")
        .prints("one head two k=v n a\n");
    sandbox.fails(1, "privmul store n=m.index.json -n 3 -k 1 -o new").says("several matrices");
    sandbox
        .fails(1, "rm m-2*; privmul store m.index.json -n 3 -k 1 -o new")
        .says("m-2-of-3.safetensors");
    sandbox.ok("mkdir both; cp a.csv a.csv.gz both");
    store("both").prints("a\n").says("a.csv.gz");
}
