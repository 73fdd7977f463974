//! Constructors, settings, bounds and standard traits.

use std::cell::Cell;
use std::error::Error;
use std::fmt::Debug;
use std::hash::RandomState;
use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::LazyLock;

use sharded_lru::{
    Builder, Cache, Compute, DefaultHashBuilder, DefaultHasher, Drain, Iter, Keys, ManualClock,
    Metadata, Options, Policy, Refresh, RefusalReason, Refused, RemovalCause, Snapshot, Stats,
    Stored, Values,
};

use crate::support::*;

const _: () = {
    const fn shared_and_shown<T: Send + Sync + Debug>() {}
    const fn plain<T: Copy + Eq + Send + Sync + Debug>() {}

    shared_and_shown::<Cache<String, Vec<u8>>>();
    shared_and_shown::<Cache<String, Cell<u8>, RandomState>>();
    shared_and_shown::<(Builder<u8, u8>, Snapshot<u8, u8>, Refresh<u8, u8>)>();
    shared_and_shown::<(Iter<u8, u8>, Keys<u8>, Values<u8>, Drain<u8, u8>)>();
    shared_and_shown::<(Stored<u8, u8>, Refused<u8, u8>, Compute<String>)>();
    shared_and_shown::<(ManualClock, DefaultHashBuilder, DefaultHasher)>();
    plain::<(
        Policy,
        RemovalCause,
        RefusalReason,
        Options,
        Metadata,
        Stats,
    )>();
};

#[test]
fn a_cache_of_rc_keys_or_values_cannot_cross_threads() {
    // An inherent method wins over a trait's where its bound holds.
    struct Probe<T>(PhantomData<T>);
    impl<T: Send> Probe<T> {
        fn is_send(&self) -> bool {
            true
        }
    }
    trait Otherwise {
        fn is_send(&self) -> bool {
            false
        }
    }
    impl<T> Otherwise for Probe<T> {}

    assert!(Probe::<&Cache<u8, u8>>(PhantomData).is_send());
    assert!(!Probe::<Cache<u8, Rc<u8>>>(PhantomData).is_send());
    assert!(!Probe::<&Cache<u8, Rc<u8>>>(PhantomData).is_send());
    assert!(!Probe::<Cache<Rc<u8>, u8>>(PhantomData).is_send());
}

#[test]
fn a_static_cache_is_shared_by_threads() {
    static SQUARES: LazyLock<Cache<usize, usize>> = LazyLock::new(Cache::default);
    on_threads(3, |number| SQUARES.insert(number, number * number));
    assert_eq!(sorted(SQUARES.values()), [0, 1, 4]);
}

#[test]
fn each_constructor_sets_its_limit() {
    let caches: [Cache<u8, u8>; 3] = [Cache::new(7), Cache::default(), Cache::unbounded()];
    assert_eq!(caches.map(|cache| cache.limit()), [7, 256, usize::MAX]);
}

#[test]
fn by_default_every_setting_is_off() {
    let cache = Cache::<u8, u8>::new(7);
    assert_eq!(cache.policy(), Policy::Lru);
    assert_eq!(timers(&cache), [None; 5]);
    assert!(!cache.track_insertion() && !cache.record_stats());
}

fn timers<S>(cache: &Cache<u8, u8, S>) -> [Option<std::time::Duration>; 5] {
    [
        cache.time_to_live(),
        cache.time_to_idle(),
        cache.refresh_after(),
        cache.clear_after_idle(),
        cache.sweep_every(),
    ]
}

#[test]
fn settings_have_getters_and_may_come_before_or_after_the_hasher() {
    fn configure<S>(builder: Builder<u8, u8, S>) -> Builder<u8, u8, S> {
        builder
            .shards(4)
            .policy(Policy::StrictLru)
            .weigher(|_: &u8, value: &u8| usize::from(*value))
            .time_to_live(secs(100))
            .time_to_idle(secs(200))
            .refresh_after(secs(300))
            .clear_after_idle(secs(400))
            .sweep_every(secs(500))
            .clock(ManualClock::new())
            .track_insertion()
            .record_stats()
    }
    for builder in [
        configure(Cache::builder(9)).hasher(RandomState::new()),
        configure(Cache::builder(9).hasher(RandomState::new())),
    ] {
        let cache = builder.build();
        assert_eq!((cache.shards(), cache.policy()), (4, Policy::StrictLru));
        assert_eq!(timers(&cache), [1, 2, 3, 4, 5].map(|n| Some(secs(100 * n))));
        assert!(cache.track_insertion() && cache.record_stats());
        cache.insert(1, 5);
        assert_eq!((cache.limit(), cache.weight()), (9, 5));
    }
}

#[test]
fn a_shard_count_is_rounded_up_to_a_power_of_two_and_clamped() {
    let most = usize::MAX;
    for (asked, given) in [(0, 1), (1, 1), (3, 4), (64, 64), (1025, 1024), (most, 1024)] {
        let cache = Cache::builder(2).shards(asked).build();
        assert_eq!((cache.shards(), cache.shard_lens().len()), (given, given));
        fill(&cache, "abc");
        assert_eq!(order(&cache), "bc");
    }
}

#[test]
fn the_default_shard_count_grows_with_the_limit() {
    let shards = [0, 256, 1024, usize::MAX].map(|limit| Cache::<u8, u8>::new(limit).shards());
    assert_eq!(shards[..3], [1, 1, 4]);
    assert!(shards[3].is_power_of_two() && (32..=1024).contains(&shards[3]));
}

#[test]
fn keys_spread_over_all_shards() {
    let cache = Cache::builder(usize::MAX).shards(16).build();
    cache.extend((0..16_000).map(|key| (key, ())));
    let lens = cache.shard_lens();
    assert!(lens.iter().all(|len| (500..1500).contains(len)), "{lens:?}");
}

#[test]
fn look_ups_take_a_borrowed_key() {
    let cache = Cache::<String, u8>::new(5);
    assert_eq!(cache.get_or_insert_with("a", || 1), 1);
    assert_eq!((cache.get("a"), cache.peek("a")), (Some(1), Some(1)));
    assert!(cache.touch("a") && cache.contains_key("a") && cache.set_ttl("a", None));
    assert_eq!(cache.update("a", |value| *value), cache.read("a", |v| *v));
    assert!(cache.metadata("a").is_some());
    assert_eq!(cache.remove_entry("a"), Some(("a".to_string(), 1)));
}

#[test]
fn keys_and_values_need_be_neither_clone_nor_static() {
    #[derive(Debug, PartialEq, Eq, Hash)]
    struct Only<'a>(&'a str);

    let text = String::from("a");
    let only = || Only(&text);
    let cache = Cache::new(5);
    cache.replace_all([(only(), only())]);
    assert_eq!(cache.insert(only(), only()), Some(only()));
    assert_eq!(cache.read(&only(), |value| value.0.len()), Some(1));
    assert_eq!(format!("{cache:?}"), r#"{Only("a"): Only("a")}"#);
    assert_eq!(cache.pop_lru(), Some((only(), only())));
    cache.compute(only(), |_| Compute::Set(only()));
    assert_eq!(cache.drain().len(), 1);
}

#[test]
fn debug_shows_a_map_from_least_recent() {
    let cache = Cache::from([("b", (1, 2)), ("a", (3, 4))]);
    cache.get("b");
    let map = std::collections::BTreeMap::from_iter(&cache);
    assert_eq!(format!("{cache:?}"), r#"{"a": (3, 4), "b": (1, 2)}"#);
    assert_eq!(format!("{cache:#?}"), format!("{map:#?}"));
}

#[test]
fn an_empty_cache_shows_as_nothing_or_an_empty_map() {
    let cache = Cache::<u8, u8>::new(1);
    assert_eq!(format!("[{cache}] {cache:?}"), "[] {}");
}

#[test]
fn a_refusal_is_an_error_that_names_its_reason_whatever_the_value() {
    struct Opaque;
    let cache = Cache::new(1);
    for (options, words) in [
        (weighing(2), "too heavy"),
        (Options::new().ttl(secs(0)), "TTL"),
    ] {
        let error: Box<dyn Error + Send + Sync> =
            cache.put(1, Opaque, options).err().unwrap().into();
        assert!(error.to_string().contains(words), "{error}");
    }
}
