//! Heap bytes an entry, `u64` to `u64`. A program of its own, because counting slows allocation.

use std::time::Duration;

use compare::for_each_subject;
use compare::report::{Figure, Table};
use compare::subjects::{Setup, Subject};
use compare::workload::scramble;

const LIMITS: [usize; 3] = [100_000, 131_072, 1_000_000];

/// What the cache holds on the heap after `inserts` distinct keys, and how many it kept.
fn fill<C: Subject<u64, u64>>(setup: Setup, inserts: usize) -> Option<(f64, usize)> {
    let keys = || (0..inserts as u64).map(scramble);
    let mut cache = None;
    let heap = allocation_counter::measure(|| {
        cache = C::build(setup);
        if let Some(cache) = &cache {
            keys().for_each(|key| cache.insert(key, key));
            cache.settle();
        }
    });
    let cache = cache?;
    Some((
        heap.bytes_current as f64,
        keys().filter(|key| cache.get(key).is_some()).count(),
    ))
}

fn per_entry<C: Subject<u64, u64>>(ttl: Option<Duration>) -> Option<Figure> {
    let mut sum = 0.0;
    for limit in LIMITS {
        let (bytes, entries) = fill::<C>(
            Setup {
                ttl,
                ..Setup::new(limit)
            },
            4 * limit,
        )?;
        sum += bytes / entries as f64;
    }
    Some(Figure::new(C::NAME, sum / LIMITS.len() as f64, 1))
}

fn main() -> std::io::Result<()> {
    let mut rows = Vec::new();
    for (case, ttl) in [
        ("no TTL", None),
        ("with a TTL", Some(Duration::from_secs(3_600))),
    ] {
        let mut figures = Vec::new();
        for_each_subject!(C<u64, u64> => figures.extend(per_entry::<C>(ttl)));
        rows.push((case.to_owned(), figures));
    }
    let table = Table {
        title: "Heap bytes an entry (less is better)",
        rows,
    };
    table.print();
    table.draw("memory", &["StrictLru"])?;

    let empty = |limit| {
        let mut figures = Vec::new();
        for_each_subject!(C<u64, u64> => {
            figures.extend(fill::<C>(Setup::new(limit), 0).map(|(bytes, _)| Figure::new(C::NAME, bytes, 0)));
        });
        (format!("limit {limit}"), figures)
    };
    let rows = [256, 1_000_000].map(empty).into();
    Table {
        title: "Heap bytes of an empty cache",
        rows,
    }
    .print();
    Ok(())
}
