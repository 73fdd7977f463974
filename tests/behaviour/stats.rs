//! The counts of `stats`.

use sharded_lru::{Cache, Options, Stats};

use crate::support::*;

#[test]
fn nothing_is_counted_unless_asked_for() {
    let cache = Cache::new(1);
    fill(&cache, "ab");
    cache.get(&'b');
    cache.get_or_insert_with(&'c', || 1);
    assert_eq!(cache.stats(), Stats::default());
    assert_eq!(cache.stats().hit_ratio(), 0.0);
}

#[test]
fn only_get_read_and_loading_calls_count_as_hits_and_misses() {
    each_policy(|rig| {
        let cache = rig.builder(5).record_stats().build();
        cache.insert('a', 1);
        for key in ['a', 'a', 'a', 'x'] {
            let _ = (cache.peek(&key), cache.contains_key(&key));
            let _ = (cache.touch(&key), cache.update(&key, |_| ()));
            cache.get(&key);
            cache.read(&key, |_| ());
            cache.get_or_insert_with(&key, || 2);
        }
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses, stats.loads), (9, 3, 1));
        assert_eq!(stats.hit_ratio(), 0.75);
    });
}

#[test]
fn a_dead_entry_is_one_miss_and_one_expiration() {
    each_policy(|rig| {
        let cache = rig.builder(5).time_to_live(secs(1)).record_stats().build();
        fill(&cache, "abcd");
        rig.advance(secs(1));
        cache.get(&'a');
        cache.get_or_insert_with(&'b', || 9);
        cache.insert('c', 9);
        cache.clear();
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses), (0, 2));
        assert_eq!((stats.expirations, stats.evictions), (4, 0));
    });
}

#[test]
fn only_entries_pushed_out_by_the_limit_are_evictions() {
    each_policy(|rig| {
        let cache = rig.builder(4).record_stats().build();
        fill(&cache, "abcdeff");
        cache.resize(3);
        cache.pop_lru();
        assert!(cache.put('g', 1, weighing(9)).is_err());
        cache.clear();
        assert_eq!((cache.stats().evictions, cache.stats().expirations), (3, 0));
    });
}

#[test]
fn errors_panics_and_cancellations_are_failed_loads_and_finding_nothing_is_not() {
    each_policy(|rig| {
        let cache = rig.builder(5).record_stats().build();
        assert_eq!(cache.get_or_load(&'a', || Ok::<_, ()>(None)), Ok(None));
        assert!(cache.try_get_or_insert_with(&'a', || Err(())).is_err());
        assert_panics("oops", || cache.get_or_insert_with(&'a', || panic!("oops")));
        drop(Task::start(cache.get_or_insert_with_async(&'a', slow(1))));
        let stats = cache.stats();
        assert_eq!((stats.misses, stats.loads, stats.load_failures), (4, 4, 3));
    });
}

#[test]
fn a_waiter_is_one_miss_however_often_it_starts_over() {
    each_policy(|rig| {
        let cache = rig.builder(5).record_stats().build();
        let load = || Task::start(cache.get_or_insert_with_async(&'a', slow(1)));
        let (leader, heir, waiter) = (load(), load(), load());
        drop(leader);
        assert_eq!((heir.finish(), waiter.finish()), (1, 1));
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses), (0, 3));
        assert_eq!((stats.loads, stats.load_failures), (2, 1));
    });
}

#[test]
fn a_reload_is_a_hit_and_a_load() {
    each_policy(|rig| {
        let cache = rig.builder(5).refresh_after(secs(1)).record_stats().build();
        cache.insert('a', 1);
        rig.advance(secs(1));
        cache.get_or_insert_with(&'a', || 2);
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses, stats.loads), (1, 0, 1));
    });
}

#[test]
fn a_batch_counts_each_key() {
    each_policy(|rig| {
        let cache = rig.builder(5).record_stats().build();
        cache.insert(1, 1);
        let loader = |_| Ok::<_, ()>([(2, 2, Options::new())]);
        cache.get_or_load_many(&[1, 2, 3], loader).unwrap();
        let stats = cache.stats();
        assert_eq!((stats.hits, stats.misses), (1, 2));
        assert_eq!((stats.loads, stats.load_failures), (2, 0));
    });
}

#[test]
fn counts_are_exact_under_threads() {
    each_policy(|rig| {
        let (cache, log) = rig.builder(300).record_stats().build_logged();
        let loads = Log::new();
        on_threads(4, |thread| {
            let mut random = fastrand::Rng::with_seed(thread as u64);
            for _ in 0..1000 {
                cache.get_or_insert_with(&random.u32(..600), || loads.push(()));
            }
        });
        let loaded = cache.stats();
        assert_eq!(loaded.hits + loaded.misses, 4 * 1000);
        assert_eq!(loaded.loads, loads.len() as u64);
        assert_eq!(loaded.evictions, log.len() as u64);
        assert_eq!(loaded.loads - loaded.evictions, cache.len() as u64);

        on_threads(4, |_| (0..600).filter_map(|key| cache.get(&key)).count());
        assert_eq!(cache.stats().hits - loaded.hits, 4 * 300);
        assert_eq!(cache.stats().misses - loaded.misses, 4 * 300);
    });
}
