//! A snapshot in a JSON file that is replaced whole or not at all.
//!
//! JSON has no checksum: damage that leaves a valid snapshot, such as one changed letter in a
//! value, goes unnoticed. Write through gzip if that matters.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, ErrorKind, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sharded_lru::Snapshot;
use tempfile::NamedTempFile;

/// The snapshot at `path`, or `None` if there is no such file.
pub fn load<K, V>(path: &Path) -> io::Result<Option<Snapshot<K, V>>>
where
    K: DeserializeOwned,
    V: DeserializeOwned,
{
    let file = match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    match serde_json::from_reader(BufReader::new(file)) {
        Ok(snapshot) => Ok(Some(snapshot)),
        Err(error) if error.is_io() => Err(error.into()),
        Err(error) => {
            let cause = format!("the file is damaged, or is no snapshot of this cache ({error})");
            Err(io::Error::new(ErrorKind::InvalidData, cause))
        }
    }
}

/// Replaces the file at `path`. A crash at any point leaves the old snapshot or the new one.
pub fn save<K: Serialize, V: Serialize>(path: &Path, snapshot: &Snapshot<K, V>) -> io::Result<()> {
    // A rename is atomic only within one file system, so the draft goes in the same folder.
    let folder = folder_of(path);
    let draft = NamedTempFile::new_in(folder)?;
    {
        let mut writer = BufWriter::new(draft.as_file());
        serde_json::to_writer(&mut writer, snapshot)?;
        writer.flush()?;
    }
    // The content must reach the disk before the name does, or a power cut can leave it empty.
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    // The rename is a change to the folder. Windows cannot open a folder this way.
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
}

fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use sharded_lru::{Cache, ManualClock};
    use std::collections::BTreeMap;
    use std::fs;
    use std::time::Duration;

    #[test]
    fn missing_file_is_no_error() {
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(load::<u32, u32>(&folder.path().join("none")).unwrap(), None);
    }

    #[test]
    fn order_survives_and_downtime_counts_against_a_ttl() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cache.json");
        let clock = ManualClock::new();
        let start = || Cache::<u32, u32>::builder(10).clock(clock.clone()).build();

        let before = start();
        before.insert_with_ttl(1, 10, Duration::from_secs(60));
        before.insert_with_ttl(2, 20, Duration::from_secs(10));
        before.insert(3, 30);
        before.get(&1);
        save(&path, &before.snapshot()).unwrap();

        clock.advance(Duration::from_secs(45));
        let after = start();
        after.restore(load(&path).unwrap().unwrap());
        assert_eq!(after.to_string(), "3:30 < 1:10");
        assert_eq!(
            after.metadata(&1).unwrap().time_left,
            Some(Duration::from_secs(15))
        );
    }

    #[test]
    fn save_replaces_the_file_and_leaves_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cache.json");
        save(&path, &Cache::from([(1, 10), (2, 20)]).snapshot()).unwrap();
        let newer = Cache::from([(3, 30)]).snapshot();
        save(&path, &newer).unwrap();
        assert_eq!(load(&path).unwrap(), Some(newer));
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }

    #[test]
    fn save_that_fails_midway_keeps_the_old_file_and_leaves_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cache.json");
        let old = Cache::from([(1, 10)]).snapshot();
        save(&path, &old).unwrap();

        // JSON cannot write a map whose keys are pairs.
        let unwritable = Cache::from([(1, BTreeMap::from([((0, 0), 0)]))]);
        assert!(save(&path, &unwritable.snapshot()).is_err());
        assert_eq!(load(&path).unwrap(), Some(old));
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }

    #[test]
    fn bare_file_name_is_in_the_current_folder() {
        assert_eq!(folder_of(Path::new("cache.json")), Path::new("."));
    }
}
