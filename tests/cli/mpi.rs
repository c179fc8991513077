//! `serve-compute --mpi`, with three ranks on the loopback. `PRIVMUL_MPI` names a build with that feature.

use std::time::Duration;

use crate::sandbox::Sandbox;
use crate::slices::with_libraries;
use crate::web::{Listening, flags_for, wait_until};

const MPIRUN: &str = "mpirun --allow-run-as-root --oversubscribe --bind-to none -n 3";

/// Server 1, whose rank R has its own folder `rank-R/lib`, and writes its process's number to `pid-R`.
struct Ranks(Option<Listening>);

impl Ranks {
    fn start(sandbox: &Sandbox) -> Self {
        sandbox.ok("for rank in 0 1 2; do mkdir -p rank-$rank/lib; cp -n lib/server-1.shard rank-$rank/lib; done");
        sandbox.write(
            "rank",
            "rank=$OMPI_COMM_WORLD_RANK; echo $$ > pid-$rank
            exec $PRIVMUL_MPI --threads 1 serve-compute rank-$rank/lib --mpi --listen 127.0.0.1:0 2> err-$rank",
        );
        Self(Some(Listening::by(sandbox, &format!("{MPIRUN} sh rank"))))
    }

    fn server(&self) -> &Listening {
        self.0.as_ref().unwrap()
    }

    /// Whether `mpirun` ends with success.
    fn wait(mut self) -> bool {
        self.0.take().unwrap().wait().success()
    }

    /// The ids that it lists, with the current one first.
    fn versions(&self) -> Vec<String> {
        let mut listed =
            self.server().get("/v1/libraries").json()["libraries"].as_array().unwrap().clone();
        listed.sort_by_key(|library| library["current"] != true);
        listed.iter().map(|library| library["id"].as_str().unwrap().to_owned()).collect()
    }

    /// A command that asks it and three ordinary servers, of which one is spare.
    fn run_with(&self, others: &[Listening]) -> String {
        let servers = format!("--server {} {}", self.server().url, flags_for(others));
        format!(
            "privmul run {servers} --library lib --pick 5 --matrix tall.csv --wait-all --timeout 20"
        )
    }
}

impl Drop for Ranks {
    /// Killing `mpirun` would leave its ranks behind.
    fn drop(&mut self) {
        if let Some(server) = self.0.take() {
            server.terminate();
            server.wait();
        }
    }
}

fn id_of(sandbox: &Sandbox, library: &str) -> String {
    sandbox.json(&format!("{library}/library.json"))["id"].as_str().unwrap().to_owned()
}

#[test]
#[ignore = "needs Open MPI"]
fn three_ranks_give_the_bytes_of_one_process() {
    let sandbox = with_libraries("-n 4 -k 1", 300);
    sandbox.ok(&format!(
        r#"privmul store tall.csv row.csv --left-of lib -o left
        add() {{ ask --check "$@"; cat q/server-1.query >> queries; }}
        for strategy in compact wide lean; do add --strategy $strategy --pick 2 --pick 3 --matrix tall.csv; done
        add --pick 3 --fetch
        add --pick 4 --left-library left --left-pick 1
        privmul index m/0.csv -n 3 -k 1 -o idx
        for i in 1 2 3; do echo "$i tee asked-$i | privmul serve-compute idx/server-$i.shard"; done > servers
        privmul search --library idx --servers servers --matrix m/1.csv; cat asked-1 >> queries
        privmul serve-compute {{lib,left,idx}}/server-1.shard < queries > due
        {MPIRUN} $PRIVMUL_MPI serve-compute {{lib,left,idx}}/server-1.shard --mpi < queries | cmp - due
        privmul serve-compute lib/server-1.shard < queries > due"#
    ));
    let ranks = Ranks::start(&sandbox);
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                assert!(ranks.server().post(&sandbox.read("queries")).body == sandbox.read("due"))
            });
        }
    });
    sandbox.ok("kill -TERM $(cat pid-1 pid-0)");
    assert!(ranks.wait());
}

#[test]
#[ignore = "needs Open MPI"]
fn a_version_is_served_once_every_rank_has_it() {
    let sandbox = with_libraries("-n 4 -k 1", 3);
    sandbox.ok("privmul update lib -o next --remove 1
        privmul query --library next --pick 1 --matrix row.csv --ticket t -o q
        privmul serve-compute next/server-1.shard < q/server-1.query > due");
    let [old, new] = ["lib", "next"].map(|library| id_of(&sandbox, library));
    let ranks = Ranks::start(&sandbox);
    let ask = || ranks.server().post(&sandbox.read("q/server-1.query"));
    for rank in [0, 2, 1] {
        assert_eq!(ranks.versions(), [old.as_str()]);
        assert_eq!(ask().json()["outcome"], "no_shard");
        sandbox.ok(&format!(
            "cd rank-{rank}/lib; ln server-1.shard old.shard; cp ../../next/server-1.shard new; mv new server-1.shard"
        ));
    }
    assert!(ask().body == sandbox.read("due"));
    assert_eq!(ranks.versions(), [new.as_str(), old.as_str()]);

    sandbox.ok("rm rank-2/lib/server-1.shard");
    assert_eq!(ask().json()["outcome"], "no_shard");
    assert_eq!(ranks.versions(), [old.as_str()]);
}

#[test]
#[ignore = "needs Open MPI"]
fn a_rank_with_damage_or_a_dead_one_fails_the_server_and_clients_go_on() {
    let sandbox = with_libraries("-n 4 -k 1", 2000);
    let due = sandbox.ok("privmul run --library lib --pick 5 --matrix tall.csv").out;
    let others = Listening::all(&sandbox, "lib", 4).split_off(1);
    sandbox.ok("mkdir -p rank-2/lib; cp lib/server-1.shard rank-2/lib");
    sandbox.flip("rank-2/lib/server-1.shard", 800_000);
    let ranks = Ranks::start(&sandbox);
    let run = ranks.run_with(&others);
    sandbox.ok(&run).prints(&due).says("damaged");
    assert_eq!(ranks.server().get("/health").json()["status"], 503);
    assert!(sandbox.text("err-0").contains("the machine of slice 3 has no sound copy"));

    sandbox.ok("cp lib/server-1.shard new; mv new rank-2/lib/server-1.shard");
    wait_until(|| ranks.server().get("/health").body == b"ok\n");
    sandbox.ok(&format!("{run} --report report"));
    assert_eq!(sandbox.json("report")["used"], serde_json::json!([1, 2, 3, 4]));

    sandbox.ok("kill -KILL $(cat pid-1)");
    assert!(!ranks.wait());
    sandbox.ok(&run).prints(&due).says("server 1");
}

#[test]
#[ignore = "needs Open MPI"]
fn idle_ranks_sleep() {
    let sandbox = with_libraries("-n 4 -k 1", 3);
    let _ranks = Ranks::start(&sandbox);
    // A rank that spins is always ready to run, however busy the machine is.
    let mut asleep = 0;
    for _ in 0..20 {
        std::thread::sleep(Duration::from_millis(25));
        asleep += sandbox.ok("cat /proc/$(cat pid-1)/status").out.matches("(sleeping)").count();
    }
    assert!(asleep >= 5, "{asleep}");
}
