//! Loading many keys with one call of the loader.

use std::sync::Arc;

use sharded_lru::Options;

use super::{Chars, Failure, loading, trying};
use crate::support::*;

type Rows = Result<Vec<(char, usize, Options)>, Failure>;
type Answer = Result<Vec<Option<usize>>, Arc<Failure>>;

/// An origin that has `value` for every key, and logs the keys of each request.
fn origin(requests: &Log<String>, value: usize) -> impl Fn(Vec<char>) -> Rows + use<> {
    let requests = requests.clone();
    move |keys| {
        requests.push(keys.iter().collect());
        let row = |key| (key, value, Options::new());
        Ok(keys.into_iter().map(row).collect())
    }
}

/// A batch that is under way: in its loader, or waiting.
#[track_caller]
fn batch<'a>(
    cache: &'a Chars,
    keys: &'a [char],
    loader: impl Fn(Vec<char>) -> Rows + 'a,
) -> Task<'a, Answer> {
    Task::start(cache.get_or_load_many_async(keys, move |keys| slow(loader(keys))))
}

fn all<const N: usize>(values: [usize; N]) -> Answer {
    Ok(values.map(Some).into())
}

#[test]
fn one_call_loads_just_the_missing_and_dead_keys_each_once() {
    each_policy(|rig| {
        let (cache, requests) = (rig.cache(9), Log::new());
        cache.insert('b', 1);
        cache.insert_with_ttl('c', 1, secs(1));
        rig.advance(secs(1));
        let values = cache.get_or_load_many(&['d', 'b', 'c', 'd', 'a'], origin(&requests, 2));
        assert_eq!(values, all([2, 1, 2, 2, 2]));
        assert_eq!(requests.take(), ["dca"]);
        assert_eq!(contents(&cache), "abcd");
    });
}

#[test]
fn the_loader_is_not_called_when_nothing_is_missing() {
    each_policy(|rig| {
        let (cache, requests) = (rig.cache(9), Log::new());
        fill(&cache, "ab");
        let load = |keys: &[char]| cache.get_or_load_many(keys, origin(&requests, 2));
        assert_eq!((load(&[]), load(&['b', 'a'])), (all([]), all([1, 0])));
        assert_eq!(requests.len(), 0);
    });
}

#[test]
fn the_loader_may_reorder_leave_out_and_add_keys_and_choose_their_terms() {
    each_policy(|rig| {
        let cache = rig.cache(9);
        let rows = [
            ('x', 0, Options::new()),
            ('c', 3, weighing(4).ttl(secs(7))),
            ('a', 1, weighing(10)),
        ];
        let values = cache.get_or_load_many(&['a', 'b', 'c'], |_| Ok::<_, ()>(rows));
        assert_eq!(values, Ok(vec![Some(1), None, Some(3)]));
        assert_eq!((order(&cache).as_str(), cache.weight()), ("c", 4));
        assert_eq!(time_left(&cache, 'c'), Some(secs(7)));
    });
}

#[test]
fn a_batch_larger_than_the_cache_still_returns_every_value() {
    each_policy(|rig| {
        let (cache, keys) = (rig.cache(3), Vec::from_iter('a'..='z'));
        let values = cache.get_or_load_many(&keys, origin(&Log::new(), 1));
        assert_eq!((values, cache.len()), (all([1; 26]), 3));
    });
}

#[test]
fn a_batch_shares_loads_with_single_callers_both_ways() {
    each_policy(|rig| {
        let (cache, requests) = (rig.cache(9), Log::new());
        let leader = loading(&cache, 1);
        let many = batch(&cache, &['a', 'b'], origin(&requests, 2));
        let waiter = Task::start(cache.get_or_insert_with_async(&'b', slow(3)));
        assert_eq!(leader.finish(), 1);
        assert_eq!((many.finish(), waiter.finish()), (all([1, 2]), 2));
        assert_eq!(requests.take(), ["b"]);
    });
}

#[test]
fn a_batch_delivers_its_own_keys_before_it_waits_for_others() {
    each_policy(|rig| {
        let (cache, requests) = (rig.cache(9), Log::new());
        let first = batch(&cache, &['a', 'b'], origin(&requests, 1));
        let mut second = batch(&cache, &['c', 'b'], origin(&requests, 2));
        let third = batch(&cache, &['c', 'd'], origin(&requests, 3));
        assert!(second.poll().is_pending());
        assert_eq!(third.finish(), all([2, 3]));
        assert_eq!(
            (first.finish(), second.finish()),
            (all([1, 1]), all([2, 1]))
        );
        assert_eq!(requests.take(), ["ab", "c", "d"]);
    });
}

#[test]
fn overlapping_batches_on_threads_load_each_key_once_and_all_finish() {
    each_policy(|rig| {
        let (cache, requests) = (rig.cache(1000), Log::new());
        let keys = Vec::from_iter('\u{100}'..'\u{300}');
        on_threads(4, |number| {
            let mut random = fastrand::Rng::with_seed(number as u64);
            for chunk in keys.chunks(32) {
                let mut chunk = chunk.to_vec();
                random.shuffle(&mut chunk);
                let values = cache.get_or_load_many(&chunk, origin(&requests, 1));
                assert_eq!(values, all([1; 32]));
            }
        });
        assert_eq!(sorted(requests.take().concat().chars()), keys);
    });
}

#[test]
fn a_failed_batch_shares_its_error_and_leaves_nothing() {
    each_policy(|rig| {
        let cache = rig.cache(9);
        let many = batch(&cache, &['a', 'b', 'a'], |_| Err("down"));
        let waiter = trying(&cache, Ok(None));
        let (error, shared) = (many.finish().unwrap_err(), waiter.finish().unwrap_err());
        assert!(Arc::ptr_eq(&error, &shared));
        assert!(cache.is_empty() && !cache.is_loading());
    });
}

#[test]
fn another_callers_error_fails_the_batch_but_its_own_keys_are_stored() {
    each_policy(|rig| {
        let cache = rig.cache(9);
        let leader = trying(&cache, Err("down"));
        let many = batch(&cache, &['a', 'b'], origin(&Log::new(), 2));
        assert_eq!(leader.finish().unwrap_err(), many.finish().unwrap_err());
        assert_eq!(order(&cache), "b");
    });
}

#[test]
fn a_batch_takes_over_an_abandoned_load_with_a_second_call() {
    each_policy(|rig| {
        let (cache, requests) = (rig.cache(9), Log::new());
        let leader = loading(&cache, 1);
        let many = batch(&cache, &['a', 'b', 'a'], origin(&requests, 2));
        drop(leader);
        assert_eq!(many.finish(), all([2, 2, 2]));
        assert_eq!(requests.take(), ["b", "a"]);
    });
}

#[test]
fn a_batch_cancelled_while_loading_or_waiting_harms_no_other_caller() {
    each_policy(|rig| {
        for (polls, expected) in [(0, 3), (1, 2)] {
            let cache = rig.cache(9);
            let leader = loading(&cache, 1);
            let mut many = batch(&cache, &['a', 'b'], origin(&Log::new(), 2));
            let waiter = Task::start(cache.get_or_insert_with_async(&'b', slow(3)));
            (0..polls).for_each(|_| assert!(many.poll().is_pending()));
            drop(many);
            assert_eq!((waiter.finish(), leader.finish()), (expected, 1));
            assert!(!cache.is_loading());
        }
    });
}

#[test]
fn a_panicking_batch_loader_leaves_no_load_behind() {
    each_policy(|rig| {
        let cache = rig.cache(9);
        let loader = |_| -> Rows { panic!("oops") };
        assert_panics("oops", || cache.get_or_load_many(&['a', 'b'], loader));
        assert!(cache.is_empty() && !cache.is_loading());
    });
}

#[test]
fn a_removal_during_a_batch_voids_that_key_only() {
    each_policy(|rig| {
        let cache = rig.cache(9);
        let many = batch(&cache, &['a', 'b'], origin(&Log::new(), 1));
        cache.remove(&'a');
        assert_eq!(many.finish(), all([1, 1]));
        assert_eq!(order(&cache), "b");
    });
}

#[test]
fn a_batch_reloads_aged_keys_and_serves_them_if_that_fails() {
    each_policy(|rig| {
        let (cache, requests) = (rig.builder(9).refresh_after(secs(10)).build(), Log::new());
        fill(&cache, "ab");
        rig.advance(secs(10));
        let values = batch(&cache, &['a', 'b'], |_| Err("down")).finish();
        assert_eq!(values, all([0, 1]));

        rig.advance(secs(1));
        cache.insert('b', 5);
        let values = cache.get_or_load_many(&['a', 'b', 'c'], origin(&requests, 2));
        assert_eq!(values, all([2, 5, 2]));
        assert_eq!(requests.take(), ["ac"]);
    });
}

#[test]
fn a_repeated_key_gets_one_answer_also_when_it_is_reloaded() {
    each_policy(|rig| {
        let cache = rig.builder(9).refresh_after(secs(10)).build();
        cache.insert('a', 1);
        rig.advance(secs(10));
        let values = cache.get_or_load_many(&['a', 'a'], origin(&Log::new(), 2));
        assert_eq!(values, all([2, 2]));
    });
}

#[test]
fn a_batch_loader_that_asks_for_one_of_its_keys_panics_even_from_a_lazy_iterator() {
    each_policy(|rig| {
        let cache: Chars = rig.cache(9);
        let row = |key| (key, cache.get_or_insert_with(&'b', || 1), Options::new());
        let lazy = |keys: Vec<char>| Ok::<_, ()>(keys.into_iter().map(row));
        let eager = |keys| lazy(keys).map(Vec::from_iter);
        assert_panics("own key", || cache.get_or_load_many(&['a', 'b'], eager));
        assert_panics("own key", || cache.get_or_load_many(&['a', 'b'], lazy));
        assert!(!cache.is_loading());
    });
}
