//! `serve-compute --slice` and `merge`.

use crate::sandbox::{PRODUCT, Sandbox, scattered};

/// `sliced QUERIES SHARD...` requires that slices of any number merge into the whole response.
const SLICED: &str = r#"
sliced() {
  local queries=$1; shift
  privmul serve-compute "$@" < "$queries" > whole; test -s whole
  for count in 1 2 3 7; do
    rm -f part-*
    for i in $(seq $count); do privmul serve-compute "$@" --slice $i/$count < "$queries" > part-$i; done
    privmul merge $(ls -r part-*) | cmp - whole
  done
}"#;

/// `lib` of five matrices, `left` for it, and factors `row.csv` and `tall.csv`.
pub fn with_libraries(store: &str, cols: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    for index in 0..5 {
        sandbox.matrix(&format!("m/{index}.csv"), 11, cols, |row, col| {
            scattered(row + 11 * index, col) % 9
        });
    }
    sandbox.matrix("tall.csv", 70, 11, |row, col| scattered(col, row) % 9);
    sandbox.ok(&format!("head -n 1 tall.csv > row.csv; privmul store m {store} -o lib"));
    sandbox
}

#[test]
fn slices_add_up_to_the_response_in_every_strategy() {
    for (store, cols) in [
        ("-k 1", 300),
        ("-k 2 --precision quarter", 300),
        ("-k 2 --precision half --prime 251,241", 5),
    ] {
        with_libraries(&format!("-n 12 {store}"), cols).ok(&format!(
            r#"{SLICED}
            try() {{ ask --check "$@"; sliced q/server-2.query $files; }}
            files=lib/server-2.shard
            for strategy in compact wide lean; do
              try --strategy $strategy --pick 2 --matrix tall.csv
              try --strategy $strategy --pick 2 --pick 5 --pick 1 --matrix row.csv
            done
            try --pick 3 --matrix row.csv --split 1x2
            try --pick 3 --pick 4 --fetch
            privmul store tall.csv row.csv --left-of lib -o left
            privmul precompute left/server-2.shard lib/server-2.shard -o table
            files="lib/server-2.shard left/server-2.shard table"
            for strategy in compact lookup; do
              try --strategy $strategy --pick 4 --left-library left --left-pick 1
            done"#
        ));
    }
}

#[test]
fn an_index_is_searched_through_slices_that_stay_open() {
    let sandbox = Sandbox::new();
    sandbox.matrix("v.csv", 900, 8, scattered);
    sandbox.write(
        "spread",
        "mkfifo $1.a $1.b
        privmul merge <(privmul serve-compute $1 --slice 1/2 < $1.a) <(privmul serve-compute $1 --slice 2/2 < $1.b) &
        tee $1.a > $1.b; wait",
    );
    for servers in [2, 3] {
        sandbox.ok(&format!(
            r#"{SLICED}
            seq 900 > ids; privmul index v.csv --ids ids -n {servers} -k 1 -o idx{servers}
            (head -n 3 v.csv; echo '{{"id": 7}}') > questions
            for i in $(seq {servers}); do echo "$i tee asked-$i | bash spread idx{servers}/server-$i.shard"; done > servers
            privmul search --library idx{servers} --stream --probes 8 < questions > due
            privmul search --library idx{servers} --stream --probes 8 --servers servers < questions | cmp - due
            sliced asked-1 idx{servers}/server-1.shard"#
        ));
    }
}

#[test]
fn a_slice_reads_only_its_own_part() {
    let sandbox = with_libraries("-n 3 -k 1", 2000);
    sandbox.ok("ask --pick 1 --matrix row.csv
        slice() { privmul serve-compute lib/server-1.shard --slice $1 < q/server-1.query; }; slice 1/2 > before");
    sandbox.flip("lib/server-1.shard", 700_000);
    let serve = "privmul serve-compute lib/server-1.shard < q/server-1.query --slice";
    sandbox.ok(&format!("{serve} 1/2 | cmp - before"));
    sandbox.fails(1, &format!("{serve} 2/2")).says("checksum").prints("");
}

#[test]
fn a_missing_repeated_or_foreign_part_is_refused_by_name() {
    let sandbox = Sandbox::toy("-n 3 -k 1");
    sandbox.ok(
        "slice() { privmul serve-compute lib/server-$1.shard --slice $2 < q/server-$1.query > $3; }
        ask --pick 1 --matrix a.csv; slice 1 2/3 earlier
        ask --pick 2 --matrix a.csv; serve 1 2 3
        slice 1 1/3 a; slice 1 2/3 b; slice 1 3/3 c; slice 2 2/3 neighbour; slice 1 2/2 half
        cp b again; touch empty; head -c 200 b > cut",
    );
    sandbox.forge("b", "stolen", |part| part["token"] = "00".repeat(16).into());
    let cases = [
        (
            "a c",
            "slice 2 of 3 is missing from server 1's response, which has only what came from a, c",
        ),
        ("a b again c", "again: slice 2/3 is repeated: it came from b already"),
        ("a b c again", "again: slice 2/3 is repeated"),
        ("a earlier c", "earlier: it is for another query than a"),
        ("a neighbour c", "neighbour: it is from another server than a"),
        ("a half c", "half: it is one of another number of slices than a"),
        ("a stolen c", "stolen: it is of another token or shape than a"),
        ("a r1", "r1: it is a whole response"),
        ("a empty c", "empty: "),
        ("a cut c", "cut: "),
        ("a q/server-1.query", "q/server-1.query is a query, not a response; name a file"),
    ];
    for (parts, complaint) in cases {
        sandbox.fails(1, &format!("privmul merge {parts}")).says(complaint).prints("");
    }
    sandbox.fails(1, "cat a b c b | privmul merge -o out").says("slice 2/3 is repeated");
    assert!(!sandbox.path("out").exists());

    sandbox
        .fails(3, "privmul decode --ticket t a r2 r3")
        .says("only slice 1 of 3")
        .says("privmul merge");
    sandbox
        .ok("cat c a b | privmul merge -o out; privmul decode --ticket t out r2 r3")
        .prints(PRODUCT);
    sandbox.ok("stat -c %a out").prints("600\n");
    for slice in ["0/2", "3/2", "1", "a/b"] {
        sandbox
            .fails(2, &format!("privmul serve-compute lib --slice {slice}"))
            .says("I from 1 to M");
    }
}

#[test]
#[cfg(not(feature = "mpi"))]
fn without_the_feature_mpi_says_how_to_get_it() {
    Sandbox::toy("-n 3 -k 1").fails(2, "privmul serve-compute lib --mpi").says("--features mpi");
}
