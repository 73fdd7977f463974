//! Callers that miss the same key share one load.

use std::sync::Arc;
use std::thread;

use futures_lite::future::{block_on, yield_now};
use sharded_lru::{Cache, Options};

use super::{found, loading, trying, wait_for_callers};
use crate::support::*;

#[test]
fn threads_that_race_on_fresh_keys_load_each_once() {
    each_policy(|rig| {
        let (cache, loads) = (rig.cache(1000), Log::new());
        let answers = on_threads(4, |number| {
            let load = |key| {
                cache.get_or_insert_with(&key, || {
                    loads.push(key);
                    if key % 50 == 0 {
                        thread::yield_now();
                    }
                    number
                })
            };
            Vec::from_iter((0..500).map(load))
        });
        assert_eq!(sorted(loads.take()), Vec::from_iter(0..500));
        assert!(answers.iter().all(|values| *values == answers[0]));
    });
}

#[test]
fn blocking_and_async_waiters_share_an_async_leaders_value() {
    each_policy(|rig| {
        let cache = rig.builder(5).record_stats().build();
        let (leader, waiter) = (loading(&cache, 1), loading(&cache, 2));
        thread::scope(|scope| {
            let blocked = scope.spawn(|| cache.get_or_insert_with(&'a', || 3));
            wait_for_callers(&cache, 3);
            assert!(!waiter.is_woken());
            assert_eq!(leader.finish(), 1);
            assert_eq!((waiter.finish(), blocked.join().unwrap()), (1, 1));
        });
        assert_eq!(cache.stats().loads, 1);
    });
}

#[test]
fn blocking_and_async_waiters_share_a_blocking_leaders_error() {
    each_policy(|rig| {
        let cache = rig.builder(5).record_stats().build();
        let errors = on_threads(3, |number| {
            let loader = || {
                wait_for_callers(&cache, 3);
                Err::<u8, _>(number)
            };
            wait_for_callers(&cache, number.min(1) as u64);
            match number {
                2 => block_on(cache.try_get_or_insert_with_async(&'a', async { loader() })),
                _ => cache.try_get_or_insert_with(&'a', loader),
            }
            .unwrap_err()
        });
        assert_eq!(*errors[0], 0);
        assert!(errors.iter().all(|error| Arc::ptr_eq(error, &errors[0])));
        assert!(cache.is_empty() && !cache.is_loading());
    });
}

#[test]
fn a_waiter_that_cannot_return_the_leaders_error_loads_for_itself() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        let leader = trying(&cache, Err("down"));
        let other = Task::start(cache.try_get_or_insert_with_async(&'a', slow(Err(404))));
        let infallible = loading(&cache, 2);
        assert_eq!(leader.finish(), Err(Arc::new("down")));
        assert_eq!(other.finish(), Err(Arc::new(404)));
        assert_eq!(infallible.finish(), 2);
    });
}

#[test]
fn finding_nothing_is_shared_only_with_waiters_that_can_return_it() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        let (leader, optional) = (trying(&cache, Ok(None)), trying(&cache, found(1)));
        let needy = loading(&cache, 2);
        assert_eq!((leader.finish(), optional.finish()), (Ok(None), Ok(None)));
        assert_eq!(needy.finish(), 2);
    });
}

#[test]
fn waiters_get_a_value_that_is_too_heavy_to_store() {
    each_policy(|rig| {
        let cache = rig.weighed(10).build();
        let callers = [11, 2, 3].map(|value| loading(&cache, value));
        assert_eq!(callers.map(Task::finish), [11; 3]);
        assert!(cache.is_empty());
    });
}

#[test]
fn a_waiter_gets_the_value_although_it_is_evicted_before_the_waiter_runs() {
    each_policy(|rig| {
        let cache = rig.cache(1);
        let (leader, waiter) = (loading(&cache, 1), loading(&cache, 2));
        leader.finish();
        cache.insert('b', 3);
        assert_eq!(waiter.finish(), 1);
    });
}

#[test]
fn a_waiter_is_woken_through_the_waker_of_its_latest_poll() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        let (leader, mut waiter) = (loading(&cache, 1), loading(&cache, 2));
        assert!(waiter.poll().is_pending() && waiter.poll().is_pending());
        leader.finish();
        assert_eq!(waiter.finish(), 1);
    });
}

#[test]
fn keys_with_the_same_hash_do_not_share_a_load() {
    #[derive(Clone, PartialEq, Eq)]
    struct Colliding(u8);
    impl std::hash::Hash for Colliding {
        fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
    }
    each_policy(|rig| {
        let (cache, keys) = (rig.cache(5), [1, 2].map(Colliding));
        let load = |at: usize| Task::start(cache.get_or_insert_with_async(&keys[at], slow(at)));
        let callers = [0, 1, 0, 1].map(load);
        cache.remove(&keys[0]);
        assert_eq!(callers.map(Task::finish), [0, 1, 0, 1]);
        assert_eq!(Vec::from_iter(cache.values()), [1]);
    });
}

#[test]
fn every_async_call_can_be_spawned_on_a_multi_threaded_runtime() {
    async fn ask(cache: Cache<String, usize>, call: usize) -> Option<usize> {
        let key = String::from("key");
        let key = key.as_str();
        let load = async || {
            while cache.stats().misses < 40 {
                yield_now().await;
            }
            7
        };
        match call % 4 {
            0 => Some(cache.get_or_insert_with_async(key, load()).await),
            1 => {
                let loader = async { Ok::<_, ()>(load().await) };
                cache.try_get_or_insert_with_async(key, loader).await.ok()
            }
            2 => {
                let loader = async { found(load().await) };
                cache.get_or_load_async(key, loader).await.unwrap()
            }
            _ => {
                let loader = |keys: Vec<String>| async move {
                    let value = load().await;
                    Ok::<_, ()>(keys.into_iter().map(move |k| (k, value, Options::new())))
                };
                cache.get_or_load_many_async([key], loader).await.unwrap()[0]
            }
        }
    }
    within_timeout(|| {
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(2).build().unwrap();
        let cache = Cache::builder(5).record_stats().build();
        let tasks = Vec::from_iter((0..40).map(|call| runtime.spawn(ask(cache.clone(), call))));
        for task in tasks {
            assert_eq!(runtime.block_on(task).unwrap(), Some(7));
        }
        assert_eq!(cache.stats().loads, 1);
    });
}
