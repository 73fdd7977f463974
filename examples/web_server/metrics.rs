//! A cache's figures in Prometheus's text format.

use sharded_lru::Cache;

pub const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// The cache must be built with `record_stats`, and weigh its entries in bytes.
pub fn render<K, V>(cache: &Cache<K, V>) -> String {
    let stats = cache.stats();
    let counters = [
        ("hits", "Look-ups that found a page.", stats.hits),
        ("misses", "Look-ups that found none.", stats.misses),
        ("evictions", "Pages dropped for room.", stats.evictions),
        ("expirations", "Pages past their TTL.", stats.expirations),
        ("loads", "Fetches ended, reloads included.", stats.loads),
        (
            "load_failures",
            "Fetches that failed or were cancelled.",
            stats.load_failures,
        ),
    ];
    let gauges = [
        ("entries", "Pages held.", cache.len()),
        ("size_bytes", "Weight of the pages held.", cache.weight()),
        ("limit_bytes", "The most they may weigh.", cache.limit()),
    ];

    let mut text = String::new();
    for (name, help, value) in counters {
        text += &metric(&format!("cache_{name}_total"), "counter", help, value);
    }
    for (name, help, value) in gauges {
        text += &metric(&format!("cache_{name}"), "gauge", help, value as u64);
    }
    text
}

fn metric(name: &str, kind: &str, help: &str, value: u64) -> String {
    format!("# HELP {name} {help}\n# TYPE {name} {kind}\n{name} {value}\n")
}
