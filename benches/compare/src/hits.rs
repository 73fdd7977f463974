//! Hit ratios on recorded traces: `get`, and `insert` on a miss.

use std::io::{self, BufRead, BufReader};
use std::path::Path;

use compare::for_each_subject;
use compare::report::{Figure, Table};
use compare::subjects::{Setup, Subject};

/// The traces that docs/performance.md names, each at two limits.
const TRACES: [(&str, [usize; 2]); 6] = [
    ("web07", [2_048, 4_096]),
    ("oltp", [2_048, 16_384]),
    ("orm-busy", [2_048, 8_192]),
    ("p3", [32_768, 262_144]),
    ("multi2", [1_024, 2_048]),
    ("sprite", [512, 1_024]),
];

fn read(path: &Path) -> io::Result<Vec<u64>> {
    let lines = BufReader::new(flate2::read::MultiGzDecoder::new(std::fs::File::open(
        path,
    )?))
    .lines();
    lines
        .map(|line| line?.trim().parse().map_err(io::Error::other))
        .collect()
}

fn hit_ratio<C: Subject<u64, u64>>(keys: &[u64], limit: usize) -> Option<Figure> {
    let cache = C::build(Setup::new(limit))?;
    let mut hits = 0;
    for &key in keys {
        if cache.get(&key).is_some() {
            hits += 1;
        } else {
            cache.insert(key, key);
        }
    }
    Some(Figure::new(
        C::NAME,
        100.0 * f64::from(hits) / keys.len() as f64,
        2,
    ))
}

pub fn measure(folder: &Path) -> io::Result<Table> {
    let mut rows = Vec::new();
    for (trace, limits) in TRACES {
        let path = folder.join(format!("{trace}.txt.gz"));
        let keys = read(&path)
            .map_err(|error| io::Error::other(format!("{}: {error}", path.display())))?;
        for limit in limits {
            let mut figures = Vec::new();
            for_each_subject!(C<u64, u64> => figures.extend(hit_ratio::<C>(&keys, limit)));
            rows.push((format!("{trace}, {limit}"), figures));
        }
    }
    let mean = |(at, first): (usize, &Figure)| {
        let sum: f64 = rows.iter().map(|(_, figures)| figures[at].value).sum();
        Figure::new(first.cache, sum / rows.len() as f64, 2)
    };
    let means = rows[0].1.iter().enumerate().map(mean).collect();
    rows.push(("mean".to_owned(), means));
    Ok(Table {
        title: "Hit ratio in percent (more is better)",
        rows,
    })
}
