//! Files of format version 1, which use every field. Later releases must go on opening them, so
//! a change of format adds samples and leaves these as they are.

use sharded_lru::{Cache, Options};

use super::{FORMATS, Format};
use crate::insertion::by_insertion;
use crate::support::*;

pub(super) fn sample(format: Format) -> &'static [u8] {
    match format {
        Format::Json => include_bytes!("../samples/v1.json").trim_ascii_end(),
        Format::Postcard => include_bytes!("../samples/v1.postcard"),
    }
}

pub(super) fn cache_with_every_setting(rig: &Rig) -> Cache<char, usize> {
    rig.builder(10)
        .time_to_live(secs(600))
        .time_to_idle(secs(300))
        .refresh_after(secs(60))
        .track_insertion()
        .build()
}

#[test]
fn the_samples_are_what_is_written_today() {
    each_policy(|rig| {
        let cache = cache_with_every_setting(rig);
        cache.put('a', 29, weighing(4).ttl(secs(900))).unwrap();
        rig.advance(secs(1));
        cache.put('b', 26, Options::new().no_expiry()).unwrap();
        rig.advance(secs(1));
        cache.insert('c', 24);
        rig.advance(secs(1));
        cache.touch(&'a');
        for format in FORMATS {
            let (written, saved) = (format.save(&cache), sample(format));
            let text = |bytes: &[u8]| bytes.escape_ascii().to_string();
            assert_eq!(text(&written), text(saved));
        }
    });
}

#[test]
fn the_samples_open_with_every_field_in_effect() {
    for format in FORMATS {
        let rig = Rig::default();
        rig.advance(secs(60));
        let cache = cache_with_every_setting(&rig);
        cache.restore(format.open(sample(format)).unwrap());

        assert_eq!(cache.to_string(), "b:26 < c:24 < a:29");
        assert_eq!(by_insertion(&cache), "abc");
        for (key, weight, idle, born) in [('a', 4, 243, 0), ('b', 1, 241, 1), ('c', 1, 242, 2)] {
            let metadata = cache.metadata(&key).unwrap();
            assert_eq!(metadata.weight, weight);
            assert_eq!(metadata.time_left, Some(secs(idle)));
            assert_eq!(metadata.inserted_at, Some(*START + secs(born)));
        }
        let reloaded = ['a', 'b', 'c'].map(|key| cache.get_or_insert_with(&key, || 0) == 0);
        assert_eq!(reloaded, [true, false, false]);

        // With no idle timeout in the way, the TTLs show.
        let plain = rig.builder(10).time_to_live(secs(1)).build();
        plain.restore(format.open(sample(format)).unwrap());
        let left = ['a', 'b', 'c'].map(|key| time_left(&plain, key));
        assert_eq!(left, [Some(secs(840)), None, Some(secs(542))]);
        plain.update(&'a', |_| ());
        assert_eq!(time_left(&plain, 'a'), Some(secs(900)));
    }
}
