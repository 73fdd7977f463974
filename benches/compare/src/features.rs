//! What this cache's own features cost, each against the same calls without it.

use std::hint::black_box;
use std::time::{Duration, Instant};

use compare::report::{Figure, Table, median};
use compare::workload::{Zipf, distinct, scramble};
use sharded_lru::Cache;

const ROUNDS: usize = 15;
const CALLS: usize = 1_000_000;

type Variant<'a> = (&'static str, &'a dyn Fn(u64));

/// Nanoseconds a call for each variant, taking turns, after one round to warm up.
fn compare(keys: &[u64], variants: &[Variant]) -> Vec<Figure> {
    let time = |keys: &[u64], call: &dyn Fn(u64)| {
        let start = Instant::now();
        keys.iter().for_each(|&key| call(key));
        start.elapsed().as_nanos() as f64 / keys.len() as f64
    };
    let round = |keys| variants.iter().map(|&(_, call)| time(keys, call)).collect();
    let rounds: Vec<Vec<f64>> = keys.chunks(CALLS).map(round).collect();
    let figure = |(at, &(name, _)): (usize, &Variant)| {
        Figure::new(
            name,
            median(rounds[1..].iter().map(|round| round[at]).collect()),
            1,
        )
    };
    variants.iter().enumerate().map(figure).collect()
}

pub fn inserts() -> Table {
    let keys = distinct((ROUNDS + 1) * CALLS, 0);
    let row = |limit: usize| {
        let [plain, mixed] = [(); 2].map(|()| Cache::new(limit));
        // From a millisecond to 35 years, evenly over the orders of magnitude.
        let ttl = |key: u64| Duration::from_millis(1 << ((key >> 32) % 41));
        let variants: [Variant; 2] = [
            ("no TTL", &|key| _ = plain.insert(key, key)),
            ("mixed TTLs", &|key| {
                _ = mixed.insert_with_ttl(key, key, ttl(key))
            }),
        ];
        (format!("{limit} entries"), compare(&keys, &variants))
    };
    Table {
        title: "Nanoseconds for an insert into a full cache",
        rows: [100_000, 1_000_000].map(row).into(),
    }
}

pub fn hits() -> Table {
    const KEYS: usize = 65_536;
    let builder = || Cache::builder(2 * KEYS);
    let minute = Duration::from_secs(60);
    let caches = [
        builder(),
        builder(),
        builder().record_stats(),
        builder().time_to_live(minute),
        builder().time_to_idle(minute),
    ];
    let [plain, loading, stats, ttl, idle] = caches.map(|builder| {
        let cache = builder.build();
        cache.extend((0..KEYS as u64).map(|rank| (scramble(rank), rank)));
        cache
    });
    let variants: [Variant; 5] = [
        ("`get`", &|key| _ = black_box(plain.get(&key))),
        ("`get_or_insert_with`", &|key| {
            _ = black_box(loading.get_or_insert_with(&key, || 0))
        }),
        ("`get` with statistics", &|key| {
            _ = black_box(stats.get(&key))
        }),
        ("`get` with a TTL", &|key| _ = black_box(ttl.get(&key))),
        ("`get` with an idle timeout", &|key| {
            _ = black_box(idle.get(&key))
        }),
    ];
    let keys = Zipf::new(KEYS).draw((ROUNDS + 1) * CALLS, 0);
    Table {
        title: "Nanoseconds for a hit",
        rows: vec![("read, 1 thread".to_owned(), compare(&keys, &variants))],
    }
}
