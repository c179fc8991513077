//! Files and names that are easy to misread, to lose, or to overwrite.

use std::io::Write;

use serde_json::json;

use crate::sandbox::{Sandbox, scattered};
use crate::tables::{checkpoint, pair};

const STORE: &str = "privmul store -n 3 -k 1 -o lib --force";

fn names_in_library(sandbox: &Sandbox) -> Vec<String> {
    let manifest = sandbox.json("lib/library.json");
    let entries = manifest.get("records").unwrap_or(&manifest["matrices"]).as_array().unwrap();
    entries.iter().map(|entry| entry["name"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn an_exact_name_in_a_pick_file_wins_over_a_trimmed_one() {
    let sandbox = Sandbox::new();
    sandbox.write("files/a.txt", "plain");
    sandbox.write("files/ a.txt", "spaced");
    sandbox.ok(&format!("{STORE} --bytes files"));
    for (line, content) in
        [(" a.txt\r\n", "spaced"), ("a.txt\n", "plain"), ("  a.txt \n\n", "plain")]
    {
        sandbox.write("pick", line);
        sandbox.ok("product --fetch --pick-file pick").prints(content);
    }
}

#[test]
fn whatever_a_folder_of_records_loses_or_renames_is_said() {
    let sandbox = Sandbox::new();
    sandbox.write("files/.hidden", "h");
    sandbox.write("files/a\\b", "slash");
    sandbox
        .ok(&format!("{STORE} -q --bytes files"))
        .says("hidden files are left out: files/.hidden")
        .says("a\\b is stored as a_b");

    sandbox.write("files/sub/c", "nested");
    sandbox
        .fails(1, &format!("{STORE} --bytes files"))
        .says("files/sub is a folder")
        .says("name it too");
    let outcome = sandbox.ok(&format!("{STORE} --bytes files ./files/sub/ files/.hidden"));
    assert!(!outcome.err.contains("left out"), "{}", outcome.err);
    assert_eq!(names_in_library(&sandbox), ["a_b", "c", ".hidden"]);
    sandbox.ok("product --fetch --pick c").prints("nested");

    sandbox.write("d\\e", "added");
    sandbox.ok("privmul -q update lib -o next --add 'd\\e'").says("d\\e is stored as d_e");
}

#[test]
fn a_file_that_overstates_its_length_is_stored_as_it_reads() {
    let path = "/sys/devices/system/cpu/possible";
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("{STORE} --bytes {path}; product --fetch --pick 1 | cmp - <(cat {path})"));
}

fn bgzip_block(content: &str) -> Vec<u8> {
    let builder = flate2::GzBuilder::new().extra(*b"BC\x02\0\0\0");
    let mut block = builder.write(Vec::new(), flate2::Compression::fast());
    block.write_all(content.as_bytes()).unwrap();
    block.finish().unwrap()
}

#[test]
fn a_compressed_file_is_read_whole_or_refused_with_the_true_cause() {
    let sandbox = pair("1\n10\n", "");
    let blocks = ["1,2\n", "3,4\n", ""].map(bgzip_block);
    sandbox.write("whole.gz", blocks.concat());
    sandbox.write("cut.gz", blocks[..2].concat());
    sandbox.ok("product --pick 1 --matrix whole.gz").prints("21\n43\n");
    sandbox.fails(1, "ask --pick 1 --matrix cut.gz").says("cut.gz: the bgzip file is cut short");

    sandbox.ok("{ echo 5,6 | gzip; head -c 500 /dev/zero; } > padded.gz");
    sandbox.ok("product --pick 1 --matrix padded.gz").prints("65\n");
    sandbox.fails(1, "echo junk >> padded.gz; ask --pick 1 --matrix padded.gz").says("damaged");

    sandbox.fails(1, &format!("{STORE} $DATA/inputs/bzip2.npz")).says("compressed with bzip2");
}

#[test]
fn a_word2vec_file_that_is_cut_anywhere_in_a_line_says_so() {
    let sandbox = Sandbox::new();
    let whole = "3 3\nthe 0.1 0.2 0.3\nof 0.4 0.5 0.6\nand 0.7 -0.8 0.9\n";
    for end in ["the 0.1", "\nan", "and 0.7 -", "-0.8"] {
        sandbox.write("w.vec", &whole[..whole.find(end).unwrap() + end.len()]);
        sandbox.fails(1, &format!("{STORE} w.vec")).says("ends within a vector");
    }
}

#[test]
fn a_column_of_ids_before_a_models_weights_gets_a_warning() {
    let sandbox = Sandbox::new();
    for table in ["entrez,w\n1,0.5\n9,0.25\n10,0.1\n", "probe,w\n7157,0.5\n672,0.25\n348,0.1\n"] {
        sandbox.write("m.csv", table);
        sandbox.ok(&format!("{STORE} -q m.csv")).says("is read as values").says("--id-column");
    }
    sandbox.write("m.csv", "coarse,fine\n3,0.5\n-1,0.25\n2,0.1\n");
    assert_eq!(sandbox.ok(&format!("{STORE} -q m.csv")).err, "");
}

#[test]
fn a_checkpoints_index_says_which_tensors_there_are_and_where() {
    let sandbox = Sandbox::new();
    sandbox.write("sub/one.safetensors", checkpoint(&[("a", &[1, 1], 1), ("b", &[1, 1], 99)]));
    sandbox.write("sub/two.safetensors", checkpoint(&[("b", &[1, 1], 2), ("stale", &[1, 1], 3)]));
    let store = |map: serde_json::Value| {
        sandbox.write("m.index.json", json!({"weight_map": map}).to_string());
        format!("{STORE} m.index.json")
    };
    sandbox
        .ok(&store(json!({"a": "sub/one.safetensors", "b": "sub/two.safetensors"})))
        .says("the index does not list there: b, stale");
    assert_eq!(names_in_library(&sandbox), ["a", "b"]);
    sandbox.ok("product --fetch --pick b").prints("2\n");

    sandbox.fails(1, &store(json!({"c": "sub/one.safetensors"}))).says("lacks the tensor \"c\"");
    sandbox.fails(1, &store(json!({"a": "../one.safetensors"}))).says("outside its folder");
}

#[test]
fn vectors_whose_width_starts_as_gzip_does_are_vectors() {
    let sandbox = Sandbox::new();
    let width: u32 = 0x8b1f;
    let mut vector = width.to_le_bytes().to_vec();
    vector.extend((0..width).flat_map(|_| 1.5_f32.to_le_bytes()));
    sandbox.write("v.fvecs", vector.repeat(2));
    sandbox.ok(&format!("{STORE} v.fvecs")).says("2×35615, .fvecs");
}

#[test]
fn fetched_records_do_not_become_a_librarys_files() {
    let sandbox = Sandbox::new();
    for name in ["library.json", "new.shard", "plain"] {
        sandbox.write(&format!("files/{name}"), name);
    }
    sandbox.ok(&format!("{STORE} --bytes files; cp lib/library.json before"));
    for name in ["library.json", "new.shard"] {
        sandbox.ok(&format!("ask --fetch --pick plain --pick {name}; serve 1 2 3"));
        sandbox.fails(1, "privmul decode --ticket t r? -o lib").says("in a library's folder");
        sandbox.ok(&format!("privmul decode --ticket t r? -o out; cmp {{files,out}}/{name}"));
    }
    sandbox.ok("cmp before lib/library.json; test ! -e lib/plain");
}

#[test]
fn the_best_columns_have_numeric_labels_as_plain_numbers() {
    let sandbox = pair("\"\",\"10\",\"-2.5\"\nx,1,2\n", "id,x\n7,3\n");
    sandbox
        .ok("privmul run --library lib --pick 1 --matrix a.csv --id-column id --top 2")
        .prints("row,rank,column,value\n7,1,-2.5,6\n7,2,10,3\n");
}

/// Servers see the number of rows, so it must not tell the pick.
#[test]
fn all_picks_that_are_not_refused_send_the_same_number_of_rows() {
    const LINES: [&str; 9] = [
        "# name,site,dose",
        "name,site,dose",
        "# a,b,c",
        "a,b,c",
        "ann,oslo,1",
        "# bo,rome,2",
        "3,oslo,4",
        "5,6,7",
        "title",
    ];
    let sandbox = Sandbox::new();
    let models =
        [",w\ndose,1\n", ",w\nc,1\n", ",w\nname,1\ndose,1\n", "1\n", "1\n2\n", "1\n2\n3\n"];
    for (index, model) in models.iter().enumerate() {
        sandbox.write(&format!("models/{index}.csv"), model);
    }
    sandbox.ok(&format!("{STORE} models"));

    let mut tables = vec![vec![0, 4, 4], vec![0, 6, 5, 6], vec![0, 5, 4], vec![0, 2, 5, 7]];
    for table in 0..120 {
        let line = |at: usize| scattered(table, at).rem_euclid(LINES.len() as i64) as usize;
        tables.push((0..3 + table % 3).map(line).collect());
    }
    let mut compared = 0;
    for table in tables {
        let text: String = table.iter().map(|&line| format!("{}\n", LINES[line])).collect();
        sandbox.write("a.csv", &text);
        let sent = sandbox
            .ok("for pick in 1 2 3 4 5 6; do ask --pick \"#$pick\" --matrix a.csv 2>&1 |
               grep -o 'except that it has [0-9]* row' || true; done");
        let counts: Vec<&str> = sent.out.lines().collect();
        assert!(counts.iter().all(|count| *count == counts[0]), "{text}{counts:?}");
        compared += usize::from(counts.len() > 1);
    }
    assert!(compared >= 10, "only {compared} tables suit several picks");
}
