//! `serve-compute --listen`: the library's listener, with the command's log and signals.

use anyhow::Result;
use privmul::http::{ListenHooks, ListenOptions, Listener};
use privmul::{FileProblem, Limit, Served, ShardFolder};

use super::fs::{self, cleanup};
use super::query_log::QueryLog;
use super::shard_files::warn_of_file;
use super::{Console, print, values};

/// Descriptors beside those of the connections: for those that are turned away, and for files.
const SPARE_DESCRIPTORS: usize = 80;

#[derive(clap::Args)]
#[command(next_help_heading = "Limits on all clients together, with --listen")]
pub struct ListenFlags {
    /// The most requests that wait for their turn; further ones are told to retry
    #[arg(long, value_name = "COUNT", requires = "listen", value_parser = values::count(0..=1 << 20))]
    #[arg(default_value_t = ListenOptions::default().max_queue)]
    max_queue: usize,
    /// The most open connections
    #[arg(long, value_name = "COUNT", requires = "listen", value_parser = values::count(1..=1 << 20))]
    #[arg(default_value_t = ListenOptions::default().max_connections)]
    max_connections: usize,
    /// The most memory for queries and responses [default: 1Gi]
    #[arg(long, value_name = "BYTES", requires = "listen", value_parser = values::quantity)]
    max_memory: Option<f64>,
}

struct Hooks {
    log: Option<QueryLog>,
    /// It only warns, and so draws nothing.
    console: Console,
}

impl ListenHooks for Hooks {
    fn served(&self, served: &Served) {
        if let Some(log) = &self.log {
            log.tell_of(log.add(served), &self.console);
        }
    }

    fn file_problem(&self, problem: &FileProblem) {
        warn_of_file(problem, &self.console);
    }
}

impl ListenFlags {
    /// Serves until SIGTERM or Ctrl-C. `limits` are those on one query that the user has set.
    pub fn serve(
        &self,
        address: &str,
        shards: ShardFolder,
        limits: &[(Limit, u128)],
        log: Option<QueryLog>,
        console: &Console,
    ) -> Result<()> {
        let mut options = ListenOptions::default();
        options.max_queue = self.max_queue;
        options.max_connections = self.connections_that_fit(console);
        if let Some(bytes) = self.max_memory {
            options.max_memory = bytes as usize;
        }
        for &(limit, most) in limits {
            options = options.with_limit(limit, most);
        }

        let hooks = Hooks { log, console: Console::new(true) };
        let listener = Listener::bind(address, shards, options)?.with_hooks(hooks);
        let stopper = listener.stopper();
        cleanup::on_request_to_end(move || stopper.stop());
        console.finish();
        print(listener.url() + "\n")?;
        Ok(listener.run()?)
    }

    fn connections_that_fit(&self, console: &Console) -> usize {
        let descriptors = fs::make_room_for(self.max_connections + SPARE_DESCRIPTORS);
        let fitting = descriptors.saturating_sub(SPARE_DESCRIPTORS).max(descriptors.div_ceil(2));
        if fitting < self.max_connections {
            console.warn(&format!(
                "the limit on open files leaves room for only {fitting} connections; raise `ulimit \
                 -n`, or lower --max-connections"
            ));
        }
        fitting.min(self.max_connections)
    }
}
