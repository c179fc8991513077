//! Files of every released format version still open, and mean the same.

use crate::sandbox::Sandbox;

fn version_1() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r $DATA/format-1/* .");
    sandbox
}

#[test]
fn old_queries_are_answered_and_old_responses_decoded() {
    let sandbox = version_1();
    let cases = [
        ("own", "right/server-1.shard", "name,only\nann,181.75\nbo,239.0\n"),
        ("wide", "right/server-1.shard", "name,score,risk\nann,136.0,-29.9375\nbo,180.5,-41.25\n"),
        (
            "stored",
            "{left,right}/server-1.shard",
            "name,score,risk\nann,136.0,-29.9375\nbo,180.5,-41.25\n",
        ),
        ("lookup", "lookup/server-1.table", "name,only\nann,181.75\nbo,239.0\n"),
        ("exact", "integers/server-1.shard", "15999999999999999985,-12000000021\n20000000035,34\n"),
        ("modular", "residues/server-1.shard", "1,5\n1,6\n"),
    ];
    for (case, held, product) in cases {
        sandbox.ok(&format!(
            "privmul serve-compute {held} < {case}/server-1.query | cmp - {case}/server-1.response"
        ));
        sandbox
            .ok(&format!("privmul decode --ticket {case}/ticket {case}/*.response"))
            .prints(product);
    }
}

#[test]
fn old_libraries_are_restored_and_queried() {
    let sandbox = version_1();
    for library in ["right", "left", "integers", "residues"] {
        sandbox.ok(&format!(
            "privmul audit {library}; privmul restore {library}/*.shard -o out-{library}; cmp \
             {{out-,}}{library}/library.json"
        ));
    }
    assert_eq!(
        sandbox.text("out-right/second.csv"),
        "feature,only\nweight,3.5\nunused,0.0\nage,-1.0\n"
    );
    assert_eq!(
        sandbox.text("out-left/ward.csv"),
        "name,unused,age,weight\nann,7.0,30.0,60.5\nbo,9.0,41.0,80.0\n"
    );
    assert_eq!(sandbox.text("out-integers/large.csv"), sandbox.text("inputs/large.csv"));
    sandbox.ok("mkdir lib; cp right/* lib; for i in 3 4 5 6 7; do privmul repair right/*.shard \
                --server $i -o lib/server-$i.shard; done");
    sandbox
        .ok("product --pick second --matrix inputs/ward.csv")
        .prints("name,only\nann,181.75\nbo,239.0\n");
}

#[test]
fn every_artifact_comes_back_from_its_json_byte_for_byte() {
    let count = version_1().ok("for file in */*.{json,shard,table,query,response} */ticket; do
        privmul inspect --json $file | privmul pack | cmp - $file; echo; done
        cat own/*.response > stream; privmul inspect --json stream | privmul pack | cmp - stream");
    assert_eq!(count.out.len(), 51);
}

#[test]
fn files_of_version_2_are_answered_decoded_restored_and_packed_alike() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r $DATA/format-2/* .");
    let cases = [
        ("checked", "plain"),
        ("stored", "plain left"),
        ("lean", "bands"),
        ("picks", "primes"),
        ("fetch", "records"),
    ];
    for (case, libraries) in cases {
        sandbox.ok(&format!(
            "privmul serve-compute $(for it in {libraries}; do echo $it/server-1.shard; done) < {case}/server-1.query | cmp - {case}/server-1.response
             privmul decode --ticket {case}/ticket {case} | cmp - {case}/expected"
        ));
    }
    sandbox.ok("for library in bands primes records; do privmul restore $library -o out-$library; cmp {out-,}$library/library.json; done
                cmp out-records/note.txt fetch/expected; cmp out-{bands,primes}/second.csv
                for file in */*.{json,shard,query,response} */ticket; do privmul inspect --json $file | privmul pack | cmp - $file; done");
    assert_eq!(sandbox.text("lean/expected"), crate::sandbox::PRODUCT);
    sandbox.ok("privmul search --library index --matrix index/query.csv | cmp - index/expected");
}

#[test]
fn an_index_of_version_2_is_audited_and_repaired_but_not_updated() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r $DATA/format-2/index .; rm index/server-2.shard
                privmul repair index --server 2 -o index/server-2.shard; privmul audit index
                diff -r index $DATA/format-2/index");
    sandbox.fails(1, "privmul update index -n 4 -o new").says("privmul index");
}

#[test]
fn indexes_of_version_3_are_searched_audited_repaired_and_updated() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r $DATA/format-3/* .
        for index in documents coded keys; do
          privmul search --library $index --stream < $index/questions | cmp - $index/expected
          privmul audit $index
          for file in $index/*.{json,shard}; do privmul inspect --json $file | privmul pack | cmp - $file; done
          mv $index/server-1.shard lost; privmul repair $index --server 1 -o $index/server-1.shard
          cmp lost $index/server-1.shard
          privmul update $index --remove 7 -o next --force
        done");
}

#[test]
fn secret_files_of_version_3_open() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp -r $DATA/format-3/secret/* .; chmod 600 key
        privmul search --library index --key key --stream < $DATA/format-3/documents/questions | cmp - expected
        privmul decode --ticket ticket --key key responses > product
        privmul serve-compute library < queries | cmp - responses
        privmul audit library queries responses --ticket ticket
        privmul restore library --key key -o restored
        privmul update index --key key --remove 7 -o next
        for file in ticket {index,library}/*; do privmul inspect --json $file | privmul pack | cmp - $file; done");
    assert_eq!(sandbox.text("product"), "-5,10\n6,2\n");
    assert_eq!(sandbox.text("restored/second.csv"), "1,2\n-3,4\n2,-1\n");
}
