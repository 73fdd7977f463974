//! Each value that leaves is reported once, with its cause, and then dropped or handed back.

use std::sync::Arc;

use sharded_lru::RemovalCause::{self, Cleared, Evicted, Expired, Removed, Replaced};
use sharded_lru::{Cache, Compute, Options};

use crate::support::*;

/// A call that takes the value of `'a'` out of a full cache of one entry. It is given a spare
/// value to write.
pub type Exit<V> = fn(&Rig, &Cache<char, V>, V);

pub fn exits<V>() -> [(RemovalCause, Exit<V>); 17] {
    [
        (Evicted, |_, cache, new| drop(cache.insert('b', new))),
        (Evicted, |_, cache, new| {
            drop(cache.put('b', new, Options::new()));
        }),
        (Evicted, |_, cache, new| {
            cache.compute('b', |_| Compute::Set(new));
        }),
        (Evicted, |_, cache, _| cache.resize(0)),
        (Replaced, |_, cache, new| drop(cache.insert('a', new))),
        (Replaced, |_, cache, new| {
            cache.compute('a', |_| Compute::Set(new));
        }),
        (Removed, |_, cache, _| drop(cache.remove(&'a'))),
        (Removed, |_, cache, _| drop(cache.remove_entry(&'a'))),
        (Removed, |_, cache, _| drop(cache.pop_lru())),
        (Removed, |_, cache, _| drop(cache.pop_mru())),
        (Removed, |_, cache, _| cache.retain(|&key, _| key != 'a')),
        (Removed, |_, cache, new| {
            drop(cache.put('a', new, weighing(2)));
        }),
        (Cleared, |_, cache, _| cache.clear()),
        (Cleared, |_, cache, _| drop(cache.drain())),
        (Cleared, |_, cache, new| cache.replace_all([('b', new)])),
        (Expired, |rig, cache, _| {
            kill(rig, cache);
            cache.purge_expired();
        }),
        (Expired, |rig, cache, _| {
            kill(rig, cache);
            cache.touch(&'a');
        }),
    ]
}

fn kill<V>(rig: &Rig, cache: &Cache<char, V>) {
    cache.set_ttl(&'a', Some(secs(1)));
    rig.advance(secs(1));
}

#[test]
fn every_way_out_is_reported_once_with_its_cause() {
    each_policy(|rig| {
        for (number, (cause, exit)) in exits().into_iter().enumerate() {
            let (cache, log) = rig.builder(1).build_logged();
            cache.insert('a', 1);
            exit(rig, &cache, 2);
            assert_eq!(log.take(), [('a', 1, cause)], "exit {number}");
            cache.check_invariants();
        }
    });
}

#[test]
fn a_value_is_reported_and_then_dropped_before_the_call_returns() {
    each_policy(|rig| {
        for (number, (_, exit)) in exits().into_iter().enumerate() {
            let events = Log::new();
            let sink = events.clone();
            let builder = rig.builder(1).on_removal(move |_, _, _| sink.push("told"));
            let cache = builder.build();
            cache.insert('a', Some(OnDrop::logging(&events, "dropped")));
            exit(rig, &cache, None);
            assert_eq!(events.take(), ["told", "dropped"], "exit {number}");
        }
    });
}

#[test]
fn removing_by_key_hands_back_the_value_and_the_stored_key() {
    each_policy(|rig| {
        let cache = rig.cache(5);
        let key = Arc::<str>::from("a");
        cache.insert(Arc::clone(&key), 1);
        cache.insert("b".into(), 2);
        let (stored, value) = cache.remove_entry("a").unwrap();
        assert!(Arc::ptr_eq(&stored, &key));
        assert_eq!((value, cache.remove("b")), (1, Some(2)));
        assert!(cache.is_empty());
    });
}

#[test]
fn retain_asks_once_about_each_entry_and_keeps_the_order_of_the_rest() {
    each_policy(|rig| {
        let cache = rig.cache(200);
        cache.extend((0..200).map(|key| (key, key)));
        let mut asked = Vec::new();
        cache.retain(|&key, value| {
            asked.push(key);
            value % 3 == 0
        });
        assert_eq!(sorted(asked), Vec::from_iter(0..200));
        assert!(cache.keys().eq((0..200).step_by(3)));
    });
}

#[test]
fn clear_reports_every_entry_and_gives_all_room_back() {
    each_policy(|rig| {
        let (cache, log) = rig.weighed(10).build_logged();
        fill(&cache, "abcde");
        cache.clear();
        let cleared = log.take().into_iter().map(|(key, ..)| key);
        assert_eq!(String::from_iter(sorted(cleared)), "abcde");
        assert_eq!((cache.len(), cache.weight(), cache.limit()), (0, 0, 10));
        fill(&cache, "vwxyz");
        assert_eq!(order(&cache), "vwxyz");
    });
}

#[test]
fn dropping_the_last_handle_drops_the_values_at_once_and_unreported() {
    each_policy(|rig| {
        let events = Log::new();
        let sink = events.clone();
        let builder = rig.builder(5).on_removal(move |_, _, _| sink.push("told"));
        let cache = builder.sweep_every(MS).build();
        cache.insert('a', OnDrop::logging(&events, "dropped"));
        cache.insert_with_ttl('b', OnDrop::logging(&events, "dropped"), YEAR);
        let other = cache.clone();
        drop(cache);
        assert_eq!(events.len(), 0);
        drop(other);
        assert_eq!(events.take(), ["dropped"; 2]);
    });
}
