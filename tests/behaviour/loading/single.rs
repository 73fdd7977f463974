//! The loading calls with one caller.

use std::sync::Arc;
use std::time::Duration;

use futures_lite::future::block_on;
use sharded_lru::Options;
use sharded_lru::RemovalCause::Evicted;

use super::{Chars, found, loading};
use crate::support::*;

type Loader<'a> = &'a dyn Fn() -> usize;

/// Every call that loads one key, here `'a'`.
const CALLS: [fn(&Chars, Loader) -> usize; 6] = [
    |cache, load| cache.get_or_insert_with(&'a', load),
    |cache, load| block_on(cache.get_or_insert_with_async(&'a', async { load() })),
    |cache, load| {
        let result = cache.try_get_or_insert_with(&'a', || Ok::<_, ()>(load()));
        result.unwrap()
    },
    |cache, load| {
        let loader = async { Ok::<_, ()>(load()) };
        block_on(cache.try_get_or_insert_with_async(&'a', loader)).unwrap()
    },
    |cache, load| cache.get_or_load(&'a', || found(load())).unwrap().unwrap(),
    |cache, load| {
        let result = block_on(cache.get_or_load_async(&'a', async { found(load()) }));
        result.unwrap().unwrap()
    },
];

#[test]
fn a_miss_runs_the_loader_and_a_hit_does_not() {
    each_policy(|rig| {
        for call in CALLS {
            let cache = rig.cache(5);
            assert_eq!(call(&cache, &|| 1), 1);
            assert_eq!(call(&cache, &|| unreachable!()), 1);
            assert_eq!(cache.get(&'a'), Some(1));
            assert!(!cache.is_loading());
        }
    });
}

#[test]
fn a_loaded_value_is_weighed_and_evicts_like_any_other() {
    each_policy(|rig| {
        for call in CALLS {
            let (cache, log) = rig.weighed(10).build_logged();
            cache.insert('b', 6);
            assert_eq!(call(&cache, &|| 11), 11);
            assert_eq!(order(&cache), "b");
            assert_eq!(call(&cache, &|| 7), 7);
            assert_eq!(log.take(), [('b', 6, Evicted)]);
            assert_eq!(cache.weight(), 7);
        }
    });
}

#[test]
fn a_loaded_values_ttl_starts_when_the_load_ends() {
    each_policy(|rig| {
        for call in CALLS {
            let cache = rig.builder(5).time_to_live(secs(10)).build();
            call(&cache, &|| {
                rig.advance(secs(60));
                1
            });
            assert_eq!(time_left(&cache, 'a'), Some(secs(10)));
        }
    });
}

#[test]
fn a_loader_may_load_another_key_and_walk_the_cache() {
    each_policy(|rig| {
        for call in CALLS {
            let cache = rig.cache(5);
            let loader = || cache.get_or_insert_with(&'b', || 10) + cache.iter().len();
            assert_eq!(call(&cache, &loader), 11);
            assert_eq!(cache.to_string(), "b:10 < a:11");
        }
    });
}

#[test]
fn a_loader_that_asks_for_its_own_key_panics_and_says_so() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        for outer in CALLS {
            for inner in CALLS {
                assert_panics("own key", || outer(&cache, &|| inner(&cache, &|| 1)));
            }
            let detour = || cache.get_or_insert_with(&'b', || outer(&cache, &|| 1));
            assert_panics("own key", || outer(&cache, &detour));
        }
        assert!(cache.is_empty() && !cache.is_loading());
    });
}

#[test]
fn a_loader_may_ask_another_cache_for_the_same_key() {
    each_policy(|rig| {
        let (near, far) = (rig.cache(5), rig.cache(5));
        near.get_or_insert_with(&'a', || far.get_or_insert_with(&'a', || 1));
        assert_eq!((near.get(&'a'), far.get(&'a')), (Some(1), Some(1)));
    });
}

#[test]
fn a_loader_may_choose_the_weight_and_ttl() {
    each_policy(|rig| {
        let cache = rig.weighed(10).time_to_live(secs(5)).build();
        let loader = || Ok::<_, ()>(Some((99, weighing(3).ttl(secs(30)))));
        assert_eq!(cache.get_or_load(&'a', loader), Ok(Some(99)));
        assert_eq!(cache.weight(), 3);
        assert_eq!(time_left(&cache, 'a'), Some(secs(30)));
    });
}

#[test]
fn nothing_found_a_zero_ttl_and_an_error_are_returned_but_not_cached() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        let no_store = Options::new().ttl(Duration::ZERO);
        for (result, answer) in [
            (Ok(None), Ok(None)),
            (Ok(Some((1, no_store))), Ok(Some(1))),
            (Err("down"), Err(Arc::new("down"))),
        ] {
            assert_eq!(cache.get_or_load(&'a', || result), answer);
            assert!(cache.is_empty() && !cache.is_loading());
        }
        assert_eq!(cache.get_or_load(&'a', || found(2)), Ok(Some(2)));
    });
}

#[test]
fn a_running_load_takes_no_room_and_holds_up_no_other_call() {
    each_policy(|rig| {
        let cache = rig.cache(1);
        let leader = loading(&cache, 1);
        assert_eq!((cache.get(&'a'), cache.contains_key(&'a')), (None, false));
        assert_eq!((cache.len(), cache.weight()), (0, 0));
        assert_eq!(cache.get_or_insert_with(&'b', || 2), 2);
        assert_eq!(leader.finish(), 1);
        assert_eq!(order(&cache), "a");
    });
}

#[test]
fn the_key_is_made_owned_only_on_a_miss() {
    #[derive(PartialEq, Eq, Hash)]
    struct Unclonable;
    impl Clone for Unclonable {
        fn clone(&self) -> Self {
            panic!("the key was cloned");
        }
    }
    let cache = sharded_lru::Cache::from([(Unclonable, 1)]);
    assert_eq!(cache.get_or_insert_with(&Unclonable, || 2), 1);
    assert_eq!(cache.get_or_load(&Unclonable, || found(2)), Ok(Some(1)));
    let future = cache.get_or_insert_with_async(&Unclonable, slow(2));
    assert_eq!(block_on(future), 1);
}
