//! Memoises a slow function under rayon. Each result is computed once, however many workers ask
//! for it at the same moment.
//!
//! ```text
//! cargo run --release --example thread_pool
//! ```

use std::time::Instant;

use rayon::prelude::*;
use sharded_lru::Cache;

const JOBS: u64 = 100_000;
const BLOCKS: u64 = 64;
const BLOCK_LEN: u64 = 20_000;

fn main() {
    let prime_counts: Cache<u64, usize> = Cache::builder(1_000).record_stats().build();
    let started = Instant::now();

    let total: usize = (0..JOBS)
        .into_par_iter()
        .map(|job| {
            let block = job % BLOCKS;
            // A worker that finds this block being loaded by another blocks until it is done.
            //
            // The loader must not call into rayon (`par_iter`, `join`, `scope`), even through a
            // library. A worker that waits inside rayon steals other jobs and runs them on top of
            // the unfinished load. If one of those wants the same key, the thread would wait for
            // itself, and the cache panics. If two workers each steal a job that wants the other's
            // key, they deadlock. For a parallel computation, use `get` and then `insert`, and
            // accept that a value is sometimes computed twice.
            prime_counts.get_or_insert_with(&block, || count_primes(block))
        })
        .sum();

    let stats = prime_counts.stats();
    println!(
        "{JOBS} jobs on {} threads counted {total} primes in {:.2?}",
        rayon::current_num_threads(),
        started.elapsed()
    );
    println!(
        "{} computed a result, {} waited for one, and {} found theirs in the cache",
        stats.loads,
        stats.misses - stats.loads,
        stats.hits
    );
    assert_eq!(stats.loads, BLOCKS, "each block is computed exactly once");
}

/// The slow function: how many primes this block of numbers holds, by trial division.
fn count_primes(block: u64) -> usize {
    let is_prime = |&n: &u64| n >= 2 && (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor));
    (block * BLOCK_LEN..(block + 1) * BLOCK_LEN)
        .filter(is_prime)
        .count()
}
