//! What the cache allocates, as counted by the allocator of the test's own thread.

mod common;

use std::time::Duration;

use allocation_counter::measure;
use common::{POLICIES, soak};
use fastrand::Rng;
use sharded_lru::{Builder, Cache, ManualClock, Options};

const MINUTE: Duration = Duration::from_secs(60);

/// By how many bytes `work` grows the heap.
fn growth(work: impl FnOnce()) -> i64 {
    measure(work).bytes_current
}

/// The cache after `inserts` distinct keys, and its bytes.
fn filled(builder: impl FnOnce() -> Builder<u64, u64>, inserts: u64) -> (Cache<u64, u64>, i64) {
    let mut cache = None;
    let bytes = growth(|| {
        let cache: &Cache<_, _> = cache.insert(builder().build());
        cache.extend((0..inserts).map(|key| (key, key)));
    });
    (cache.unwrap(), bytes)
}

#[test]
fn empty_cache_takes_a_few_kilobytes_whatever_its_limit() {
    let (_, default) = filled(|| Cache::builder(256), 0);
    assert!(default < 2_000, "{default}");
    let (cache, largest) = filled(|| Cache::builder(usize::MAX), 1);
    let few_kilobytes = 8_000 + 160 * cache.shards() as i64;
    assert!(largest < few_kilobytes, "{largest}");
    assert!(
        measure(|| drop((cache.duplicate(), cache.snapshot()))).bytes_max < few_kilobytes as u64
    );
}

#[test]
fn entry_pays_only_for_the_features_in_use() {
    let builder = || Cache::builder(100_000).shards(64);
    let per_entry = |builder: Builder<u64, u64>| filled(|| builder, 300_000).1 / 100_000;
    assert!(per_entry(builder()) < 48);
    assert!(per_entry(builder().record_stats().weigher(|_, _| 1)) < 48);
    assert!(per_entry(builder().time_to_live(MINUTE)) < 62);
}

#[test]
fn steady_gets_and_inserts_allocate_nothing() {
    for (policy, ttl) in POLICIES
        .into_iter()
        .flat_map(|p| [(p, MINUTE), (p, Duration::MAX)])
    {
        let builder = || {
            Cache::builder(4_096)
                .shards(1)
                .policy(policy)
                .time_to_live(ttl)
        };
        let (cache, _) = filled(|| builder().on_removal(|_, _, _| ()), 20_000);
        let mut random = Rng::with_seed(1);
        let calls = measure(|| {
            for key in (0..50_000).map(|_| random.u64(..10_000)) {
                cache.get(&key);
                cache.insert(key, key);
                assert_eq!(cache.get_or_insert_with(&key, || 0), key);
                let hit = cache.get_or_insert_with_async(&key, async { 0 });
                let mut context = std::task::Context::from_waker(std::task::Waker::noop());
                assert!(std::pin::pin!(hit).poll(&mut context).is_ready());
            }
        });
        assert_eq!(calls.count_total, 0, "{policy:?}");
    }
}

/// With `SOAK=100`, this is 100 million calls for each policy.
#[test]
fn memory_is_flat_under_a_long_mix_of_calls() {
    for policy in POLICIES {
        let clock = ManualClock::new();
        let builder = Cache::builder(10_000).shards(16).policy(policy);
        let cache = builder.clock(clock.clone()).build();
        let mut random = Rng::with_seed(1);
        let mut call = |_| {
            let key = random.u64(..30_000);
            let options = Options::new().weight(1 + key as usize % 3);
            match random.u8(..16) {
                0 => _ = cache.remove(&key),
                1 => _ = cache.get_or_insert_with(&key, || key),
                2 => _ = cache.put(key, key, options.ttl(Duration::from_millis(key))),
                3 => clock.advance(Duration::from_millis(1)),
                4..8 => _ = cache.insert(random.u64(..), key),
                _ => _ = cache.get(&key),
            }
        };
        let warm = growth(|| (0..200_000).for_each(&mut call));
        let later = growth(|| (0..soak(1_000_000)).for_each(&mut call));
        assert!(later < warm / 4, "{policy:?} grew by {later} from {warm}");
    }
}

#[test]
fn memory_comes_back_after_clear_and_after_a_large_resize() {
    for policy in POLICIES {
        let builder = || {
            Cache::builder(100_000)
                .shards(16)
                .policy(policy)
                .time_to_idle(MINUTE)
        };
        let (cache, full) = filled(builder, 150_000);
        let left = full + growth(|| cache.clear());
        assert!(left < 8_000, "{policy:?} kept {left}");

        let (cache, full) = filled(builder, 150_000);
        let left = full + growth(|| cache.resize(1_000));
        assert!(left < full / 20, "{policy:?} kept {left} of {full}");
    }
}

#[test]
fn dead_entries_do_not_pile_up_in_a_cache_that_never_fills() {
    let clock = ManualClock::new();
    let builder = Cache::builder(usize::MAX).shards(4).time_to_live(MINUTE);
    let cache = builder.clock(clock.clone()).build();
    let bytes = growth(|| {
        for key in 0..100_000 {
            cache.insert(key, key);
            clock.advance(Duration::from_secs(1));
        }
    });
    assert!(bytes < 50_000, "{bytes}");
}
