//! The slowest inserts of a cache that grows to a million entries and then evicts a million.

use std::time::Instant;

use compare::for_each_subject;
use compare::report::{Figure, Table, median};
use compare::subjects::{Setup, Subject};
use compare::workload::distinct;

const LIMIT: usize = 1_000_000;
const ROUNDS: usize = 7;
const QUANTILES: [(&str, f64); 3] = [
    ("99th percentile", 0.99),
    ("99.9th percentile", 0.999),
    ("worst", 1.0),
];

/// In microseconds, reading the clock included.
fn quantiles<C: Subject<u64, u64>>(keys: &[u64]) -> Option<[f64; 3]> {
    let cache = C::build(Setup::new(LIMIT))?;
    let mut times = vec![u64::MAX; keys.len()];
    for (time, &key) in times.iter_mut().zip(keys) {
        let start = Instant::now();
        cache.insert(key, key);
        *time = start.elapsed().as_nanos() as u64;
    }
    times.sort_unstable();
    Some(
        QUANTILES.map(|(_, share)| times[((times.len() - 1) as f64 * share) as usize] as f64 / 1e3),
    )
}

pub fn measure() -> Table {
    let keys = distinct(2 * LIMIT, 0);
    let round = |_| {
        let mut round = Vec::new();
        for_each_subject!(C<u64, u64> => round.extend(quantiles::<C>(&keys).map(|q| (C::NAME, q))));
        round
    };
    let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
    let row = |(quantile, (name, _)): (usize, (&str, f64))| {
        let figure = |at: usize| {
            let time = median(rounds.iter().map(|round| round[at].1[quantile]).collect());
            Figure::new(rounds[0][at].0, time, if time < 100.0 { 2 } else { 0 })
        };
        (name.to_owned(), (0..rounds[0].len()).map(figure).collect())
    };
    Table {
        title: "Microseconds for one insert (less is better)",
        rows: QUANTILES.into_iter().enumerate().map(row).collect(),
    }
}
