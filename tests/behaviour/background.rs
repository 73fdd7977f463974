//! The background thread of `sweep_every` and `clear_after_idle`.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use sharded_lru::Cache;
use sharded_lru::RemovalCause::{Cleared, Expired};

use crate::support::*;

/// Long enough for a background thread to have done what it should not.
fn let_the_thread_work() {
    thread::sleep(50 * MS);
}

/// Sends on `ended` when the calling thread ends.
fn announce_end(ended: &mpsc::Sender<()>) {
    thread_local!(static AT_END: RefCell<Vec<OnDrop>> = const { RefCell::new(Vec::new()) });
    let ended = ended.clone();
    AT_END.with_borrow_mut(|actions| actions.push(OnDrop::new(move || _ = ended.send(()))));
}

#[test]
fn a_sweep_frees_dead_entries_and_reports_them_while_nobody_calls() {
    each_policy(|rig| {
        let (cache, log) = rig.builder(5).sweep_every(secs(3600)).build_logged();
        cache.insert_with_ttl('a', 1, secs(10));
        cache.insert_with_ttl('b', 2, YEAR);
        rig.advance(secs(3600));
        wait_until(|| log.len() > 0);
        assert_eq!(log.take(), [('a', 1, Expired)]);
        assert_eq!(cache.len(), 1);
    });
}

#[test]
fn sweeps_repeat_on_the_systems_clock_even_with_a_zero_period() {
    for period in [Duration::ZERO, 5 * MS] {
        let (cache, log) = Cache::builder(5).sweep_every(period).build_logged();
        for round in 0..3 {
            cache.insert_with_ttl('a', round, 2 * MS);
            wait_until(|| log.len() > 0);
            assert_eq!(log.take(), [('a', round, Expired)]);
        }
    }
}

#[test]
fn nothing_is_swept_without_the_setting_or_before_the_period() {
    let rig = Rig::default();
    let caches = [
        rig.builder(5),
        rig.builder(5).sweep_every(YEAR),
        rig.builder(5).sweep_every(Duration::MAX),
        rig.builder(5).clear_after_idle(Duration::MAX),
    ]
    .map(|builder| builder.time_to_live(secs(1)).build());
    caches.iter().for_each(|cache| fill(cache, "a"));
    rig.advance(secs(60));
    let_the_thread_work();
    assert_eq!(caches.map(|cache| cache.len()), [1; 4]);
}

#[test]
fn one_thread_serves_both_settings_and_every_handle() {
    let clock = SpyClock::at(Duration::ZERO);
    let builder = Cache::<u8, u8>::builder(5).clock(clock.clone());
    let cache = builder.sweep_every(MS).clear_after_idle(YEAR).build();
    let _handles = [cache.clone(), cache.clone()];
    clock.readers.take();
    wait_until(|| clock.readers.len() > 0);
    let_the_thread_work();
    let readers = HashSet::<_>::from_iter(clock.readers.take());
    assert_eq!(readers.len(), 1);
    assert!(!readers.contains(&thread::current().id()));
}

#[test]
fn the_thread_ends_with_the_last_handle() {
    let (ended, has_ended) = mpsc::channel();
    let rig = Rig::default();
    let builder = rig.builder(5).sweep_every(YEAR);
    let listener = move |_: &char, _: &u8, _| announce_end(&ended);
    let cache = builder.on_removal(listener).build();
    cache.insert_with_ttl('a', 1, secs(1));
    let last = cache.clone();
    drop(cache);
    rig.advance(YEAR);
    wait_until(|| last.is_empty());
    assert!(has_ended.try_recv().is_err());
    drop(last);
    assert_eq!(has_ended.recv_timeout(PATIENCE), Ok(()));
}

#[test]
fn a_sweep_in_progress_neither_delays_the_drop_nor_keeps_the_values() {
    within_timeout(|| {
        let (rig, drops, entered) = (Rig::default(), Log::new(), Log::new());
        let gate = Arc::new(Mutex::new(()));
        let closed = gate.lock().unwrap();
        let (door, sink) = (Arc::clone(&gate), entered.clone());
        let listener = move |_: &char, _: &OnDrop, _| {
            sink.push(());
            drop(door.lock());
        };
        let cache = rig.builder(5).sweep_every(MS).on_removal(listener).build();
        cache.insert_with_ttl('a', OnDrop::logging(&drops, 'a'), secs(1));
        cache.insert('b', OnDrop::logging(&drops, 'b'));
        rig.advance(secs(1));
        wait_until(|| entered.len() == 1);

        drop(cache);
        assert_eq!(drops.take(), ['b']);
        drop(closed);
        wait_until(|| drops.len() == 1);
        assert_eq!(entered.len(), 1);
    });
}

#[test]
fn the_thread_outlives_a_panicking_listener() {
    let (rig, told) = (Rig::default(), Log::new());
    let sink = told.clone();
    let listener = move |_: &char, _: &u8, cause| {
        sink.push(cause);
        panic!("oops");
    };
    let builder = rig.builder(5).sweep_every(MS).clear_after_idle(secs(10));
    let cache = builder.on_removal(listener).build();
    for (ttl, wait, cause) in [(1, 1, Expired), (99, 10, Cleared), (1, 1, Expired)] {
        cache.insert_with_ttl('a', 1, secs(ttl));
        rig.advance(secs(wait));
        wait_until(|| told.len() > 0);
        assert_eq!(told.take(), [cause]);
    }
    cache.check_invariants();
}

#[test]
fn the_last_handle_may_be_dropped_on_the_thread() {
    let (ended, has_ended) = mpsc::channel();
    let (rig, drops, owner) = (Rig::default(), Log::new(), Log::new());
    let slot = owner.clone();
    let listener = move |_: &char, _: &OnDrop, _| {
        drop(slot.take());
        announce_end(&ended);
    };
    let cache = rig.builder(5).sweep_every(MS).on_removal(listener).build();
    cache.insert_with_ttl('a', OnDrop::logging(&drops, 'a'), secs(1));
    cache.insert('b', OnDrop::logging(&drops, 'b'));
    owner.push(cache);
    rig.advance(secs(1));
    assert_eq!(has_ended.recv_timeout(PATIENCE), Ok(()));
    assert_eq!(sorted(drops.take()), ['a', 'b']);
}

#[test]
fn a_listener_on_the_thread_may_call_the_cache() {
    let rig = Rig::default();
    let cache = Arc::new_cyclic(|handle: &Handle<char, u8>| {
        let handle = handle.clone();
        let listener = move |_: &char, &value: &u8, _| {
            handle.upgrade().unwrap().insert('b', value);
        };
        let builder = rig.builder(5).clear_after_idle(secs(10));
        builder.on_removal(listener).build()
    });
    cache.insert('a', 7);
    rig.advance(secs(10));
    wait_until(|| order(&cache) == "b");
    assert_eq!(cache.get(&'b'), Some(7));
}

#[test]
fn a_duplicate_has_a_thread_of_its_own() {
    let rig = Rig::default();
    let cache = rig.builder(5).sweep_every(MS).build();
    cache.insert_with_ttl('a', 1, secs(1));
    let copy = cache.duplicate();
    drop(cache);
    assert_eq!(copy.len(), 1);
    rig.advance(secs(1));
    wait_until(|| copy.is_empty());
}

#[test]
fn an_untouched_cache_is_emptied_each_time_it_falls_idle() {
    let (cache, log) = Cache::builder(5).clear_after_idle(20 * MS).build_logged();
    for round in 0..2 {
        cache.insert('a', round);
        wait_until(|| log.len() > 0);
        assert_eq!(log.take(), [('a', round, Cleared)]);
        assert!(cache.is_empty());
    }
}

#[test]
fn any_look_up_or_write_puts_off_the_idle_clear() {
    each_policy(|rig| {
        let accesses: [fn(&Cache<char, usize>); 9] = [
            |cache| _ = cache.get(&'x'),
            |cache| _ = cache.peek(&'x'),
            |cache| _ = cache.contains_key(&'x'),
            |cache| _ = cache.touch(&'x'),
            |cache| _ = cache.peek_lru(),
            |cache| _ = cache.insert('b', 1),
            |cache| _ = cache.update(&'b', |_| ()),
            |cache| _ = cache.remove(&'b'),
            |cache| _ = cache.get_or_insert_with(&'b', || 1),
        ];
        let cache = rig.builder(5).clear_after_idle(secs(10)).build();
        cache.insert('a', 0);
        for access in accesses {
            rig.advance(secs(9));
            access(&cache);
        }
        rig.advance(secs(10) - MS);
        assert_eq!(cache.get(&'a'), Some(0));
    });
}

#[test]
fn measuring_walking_and_saving_do_not_put_off_the_idle_clear() {
    each_policy(|rig| {
        let (cache, log) = rig.builder(5).clear_after_idle(secs(10)).build_logged();
        cache.insert('a', 0);
        rig.advance(secs(9));
        let _ = (cache.len(), cache.stats(), cache.iter(), cache.snapshot());
        rig.advance(secs(1));
        // Whether or not the thread has noticed yet.
        assert_eq!(cache.get(&'a'), None);
        wait_until(|| log.len() > 0);
        assert_eq!(log.take(), [('a', 0, Cleared)]);
    });
}

#[test]
fn a_write_that_ends_an_idle_spell_is_not_cleared_with_the_rest() {
    let rig = Rig::default();
    let cache = rig.builder(5).clear_after_idle(secs(10)).build();
    for key in 0..2000 {
        rig.advance(secs(10));
        cache.insert(key, ());
        assert_eq!(Vec::from_iter(cache.keys()), [key]);
    }
}
