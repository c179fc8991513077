//! `GET /metrics`. Like the log, it has only what any server sees of a query.

use std::time::Duration;

use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, Opts, Registry, TextEncoder,
};

use crate::{Refusal, Served};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Each is there from the start, so that its first rise is seen as one.
const OUTCOMES: [&str; 10] = [
    "answered",
    "other_server",
    "no_shard",
    "damaged_shard",
    "over_limit",
    "busy",
    "malformed",
    "cut",
    "cancelled",
    "failed",
];
const SECONDS: [f64; 10] = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0];
const PASS_SIZES: [f64; 9] = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0];

pub struct Metrics {
    registry: Registry,
    queries: IntCounterVec,
    query_bytes: IntCounter,
    response_bytes: IntCounter,
    query_seconds: Histogram,
    pass_queries: Histogram,
    pass_seconds: Histogram,
    queue_length: IntGauge,
    memory_bytes: IntGauge,
    pub connections: IntGauge,
    pub refused_connections: IntCounter,
}

fn registered<M: Collector + Clone + 'static>(
    registry: &Registry,
    metric: prometheus::Result<M>,
) -> M {
    let metric = metric.expect("its name is sound");
    registry.register(Box::new(metric.clone())).expect("its name is new");
    metric
}

impl Metrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        let named = |name: &str, help: &str| Opts::new(name, help).namespace("privmul");
        let counter = |name, help| registered(&registry, IntCounter::with_opts(named(name, help)));
        let gauge = |name, help| registered(&registry, IntGauge::with_opts(named(name, help)));
        let histogram = |name, help, buckets: &[f64]| {
            let options = HistogramOpts::from(named(name, help)).buckets(buckets.to_vec());
            registered(&registry, Histogram::with_opts(options))
        };

        let by_outcome = named("queries_total", "Queries, by their outcome in the log.");
        let queries = registered(&registry, IntCounterVec::new(by_outcome, &["outcome"]));
        for outcome in OUTCOMES {
            queries.with_label_values(&[outcome]);
        }
        Self {
            queries,
            query_bytes: counter("query_bytes_total", "Bytes in the queries that were answered."),
            response_bytes: counter("response_bytes_total", "Bytes in their responses."),
            query_seconds: histogram(
                "query_seconds",
                "From a query's arrival to its response.",
                &SECONDS,
            ),
            pass_queries: histogram(
                "pass_queries",
                "Requests in a pass over a shard.",
                &PASS_SIZES,
            ),
            pass_seconds: histogram("pass_seconds", "The time of a pass.", &SECONDS),
            queue_length: gauge("queue_length", "Requests that wait for a pass."),
            memory_bytes: gauge(
                "memory_bytes",
                "Bytes that are reserved for queries and responses.",
            ),
            connections: gauge("connections", "Open connections."),
            refused_connections: counter(
                "refused_connections_total",
                "Connections past the limit.",
            ),
            registry,
        }
    }

    pub fn count(&self, served: &Served) {
        let outcome = served.refusal.as_ref().map_or("answered", Refusal::outcome);
        self.queries.with_label_values(&[outcome]).inc();
        if served.refusal.is_none() {
            self.query_bytes.inc_by(served.query_bytes.unwrap_or(0) as u64);
            self.response_bytes.inc_by(served.response_bytes as u64);
            self.query_seconds.observe(served.time.as_secs_f64());
        }
    }

    pub fn count_pass(&self, requests: usize, time: Duration) {
        self.pass_queries.observe(requests as f64);
        self.pass_seconds.observe(time.as_secs_f64());
    }

    pub fn to_text(&self, queue_length: usize, memory_bytes: usize) -> String {
        self.queue_length.set(queue_length as i64);
        self.memory_bytes.set(memory_bytes as i64);
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}
