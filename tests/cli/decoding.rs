//! Missing, repeated, foreign, lying and hanging responses.

use serde_json::json;

use crate::sandbox::{PRIME, PRODUCT, Sandbox, scattered};

const DECODE: &str = "privmul decode --ticket t --report report";

#[test]
fn a_threshold_is_unchecked_and_more_are_cross_checked() {
    let sandbox = Sandbox::answered(8, 2, "");
    sandbox.ok(&format!("{DECODE} r8 r3 r1 r7 r4 r6")).prints(PRODUCT).says("not verified");
    let report = sandbox.json("report");
    assert_eq!(
        (&report["used"], &report["cross_checked"], &report["error_bound"]),
        (&json!([1, 3, 4, 6, 7, 8]), &json!(false), &json!(0.0))
    );
    sandbox
        .ok(&format!("cat r? | {DECODE}"))
        .prints(PRODUCT)
        .says("unless more than 2 servers lied");
    assert_eq!(sandbox.json("report")["cross_checked"], true);
}

#[test]
fn too_few_give_status_3_and_duplicates_and_strangers_do_not_count() {
    let sandbox = Sandbox::answered(8, 2, "");
    sandbox.ok("mv t mine; cp r5 copy; ask --pick first --matrix a.csv; serve 6; mv mine t");
    let outcome =
        sandbox.fails(3, &format!("{DECODE} r[2-6] copy lib/server-1.shard absent -o out"));
    outcome
        .says("4 usable responses, but 6 are needed; get 2 more")
        .says("r6: unusable: it answers another query")
        .says("copy: a duplicate");
    assert!(!sandbox.path("out").exists());
    assert_eq!(sandbox.json("report")["unusable"].as_array().unwrap().len(), 3);
    sandbox.fails(3, "privmul decode --ticket t < /dev/null").says("get 6 more");
}

#[test]
fn liars_are_corrected_and_named_or_there_is_no_output() {
    let sandbox = Sandbox::answered(8, 1, "");
    sandbox.lie("r2");
    sandbox.fails(4, "privmul decode --ticket t r[1-4] -o out").prints("");
    sandbox.fails(4, "privmul decode --ticket t --detect-only r? -o out").says("disagree");
    assert!(!sandbox.path("out").exists());
    sandbox.shift("r7", "/values/1/1", 5);
    sandbox
        .ok(&format!("{DECODE} r?"))
        .prints(PRODUCT)
        .says("servers 2, 7 lied")
        .says("more than 3 servers");
    assert_eq!(sandbox.json("report")["liars"], json!([2, 7]));
    sandbox.lie("r5");
    sandbox.fails(4, "privmul decode --ticket t r?").says("can correct only 2 liars");
}

/// With R = 8 and P = 6, liars add a polynomial of degree 5 that is zero at servers 1 to 5.
#[test]
fn the_stated_number_of_liars_cannot_steer_the_product_and_one_more_can() {
    let collude = |liars: &[u64]| {
        let sandbox = Sandbox::answered(8, 2, "");
        for &server in liars {
            sandbox.shift(
                &format!("r{server}"),
                "/values/0/0",
                (1..=5).map(|root| server - root).product(),
            );
        }
        let outcome = sandbox.ok(&format!("{DECODE} r?"));
        let report = sandbox.json("report");
        (outcome.out == PRODUCT, report["proof_against"].as_u64().unwrap(), report["liars"].clone())
    };
    assert_eq!(collude(&[8]), (true, 1, json!([8])));
    assert_eq!(collude(&[7, 8]), (false, 1, json!([6])));
    assert_eq!(collude(&[6, 7, 8]), (false, 2, json!([])));

    // Without correction the claim is two liars, and two are caught.
    let sandbox = Sandbox::answered(8, 2, "");
    sandbox.shift("r7", "/values/0/0", 720);
    sandbox.shift("r8", "/values/0/0", 2520);
    sandbox.fails(4, "privmul decode --ticket t --detect-only r?").prints("");
}

#[test]
fn a_query_with_liars_needs_that_many_more_to_agree() {
    let sandbox = Sandbox::answered(7, 1, "--liars 2");
    sandbox.fails(3, "privmul decode --ticket t r[1-4]").says("get 1 more");
    sandbox.ok("privmul decode --ticket t r[1-5]").prints(PRODUCT);
    // Two liars on a polynomial through two honest servers would win a vote of five.
    sandbox.shift("r4", "/values/0/0", 6);
    sandbox.shift("r5", "/values/0/0", 12);
    sandbox.fails(4, "privmul decode --ticket t r[1-5]").says("only 4 of the 5 responses agree");
    sandbox.ok("privmul decode --ticket t r?").prints(PRODUCT).says("servers 4, 5 lied");
}

#[test]
fn one_wrong_entry_of_a_large_response_is_caught_mod_7() {
    let sandbox = Sandbox::new();
    sandbox.matrix("b.csv", 3, 300, scattered);
    sandbox.matrix("a.csv", 300, 3, scattered);
    sandbox.ok("privmul store b.csv -n 6 -k 1 --prime 7 --modular -o lib; ask --pick 1 --matrix \
                a.csv; serve 1 2 3 4 5 6");
    let honest = sandbox.ok("privmul decode --ticket t r?").out;
    sandbox.shift("r1", "/values/299/298", 3);
    sandbox.ok("privmul decode --ticket t r?").prints(&honest).says("server 1 lied");
    sandbox.fails(4, "privmul decode --ticket t r[1-4]");
}

#[test]
fn a_lie_in_the_padding_counts_whatever_the_pick() {
    let sandbox = Sandbox::answered(4, 1, "");
    sandbox.shift("r1", "/values/1/2", 1);
    sandbox.fails(4, "privmul decode --ticket t r?").says("disagree");
}

#[test]
fn a_server_speaks_once_and_only_for_itself() {
    let sandbox = Sandbox::answered(5, 1, "");
    sandbox.forge("r1", "posing", |response| response["server"] = 2.into());
    sandbox
        .ok("privmul decode --ticket t posing r[2-5]")
        .prints(PRODUCT)
        .says("lacks that server's token");
    sandbox.ok("cp r3 other");
    sandbox.lie("other");
    sandbox.ok(&format!("{DECODE} r? other r3")).prints(PRODUCT).says("two different responses");
    assert_eq!(
        (&sandbox.json("report")["liars"], &sandbox.json("report")["used"]),
        (&json!([3]), &json!([1, 2, 4, 5]))
    );
    sandbox.fails(4, "privmul decode --ticket t --detect-only r? other");
}

#[test]
fn bad_responses_in_a_stream_do_not_hide_the_good_ones_after_them() {
    let sandbox = Sandbox::answered(8, 1, "");
    sandbox.forge("r4", "r4", |response| {
        (response["rows"], response["values"]) = (900.into(), json!(vec![[PRIME - 1; 3]; 900]));
    });
    sandbox.ok("{ head -c 141 r1; cat r5; echo rubbish; head -c 30 r2; cat r6 r4; head -c 190 \
                r3; cat r7; } > all");
    for script in ["cat all | {}", "{} all"] {
        sandbox.ok(&script.replace("{}", DECODE)).prints(PRODUCT).says("900×3");
        assert_eq!(sandbox.json("report")["used"], json!([5, 6, 7]));
    }
    sandbox.ok("privmul decode --ticket t r[5-7] /dev/zero").prints(PRODUCT).says("floods");
}

#[test]
fn fastest_ends_while_inputs_hang_or_were_never_opened() {
    let sandbox = Sandbox::answered(8, 1, "--liars 1");
    sandbox.lie("r2");
    // This shell holds `half` and `silent` open for as long as decode runs.
    let outcome =
        sandbox.ok("mkfifo never half silent late; exec 3<> half 4<> silent; head -c 140 r1 >&3
        cat r5 r6 > late &
        timeout 60 privmul decode --ticket t --fastest never half - r2 r3 r4 late < silent");
    outcome.prints(PRODUCT);
}

#[test]
fn the_ticket_is_opened_only_after_a_response_arrives() {
    let sandbox = Sandbox::answered(4, 1, "");
    let late = "{ sleep 0.3; privmul query --library lib --pick 2 --matrix a.csv --ticket t -o -; \
                } |
        privmul serve-compute lib/*.shard | privmul decode --ticket t - absent";
    sandbox.ok(late).prints(PRODUCT);
    sandbox.ok(&format!("rm t; {late}")).prints(PRODUCT);
}

#[test]
fn many_false_starts_from_one_liar_do_not_stop_a_stream() {
    let sandbox = Sandbox::answered(4, 1, "");
    let head = &sandbox.read("r1")[..128];
    sandbox.write("junk", [head[..8].repeat(5000), head.repeat(5000)].concat());
    sandbox.ok("cat junk r[2-4] | privmul decode --ticket t").prints(PRODUCT);
}

#[test]
fn more_fifos_than_descriptors_are_read_in_turn() {
    let sandbox = Sandbox::answered(60, 19, "");
    let script = "mkdir f; for i in $(seq 60); do mkfifo f/$i; cat r$i > f/$i & done; ulimit -n \
                  40; timeout 60 privmul decode --ticket t f/*";
    sandbox.ok(script).prints(PRODUCT).says("60 responses agree");
}
