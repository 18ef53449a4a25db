use super::format::BLOCK;
use super::snapshot::{Snapshot, SnapshotRecord};
use super::*;

fn written(length: usize) -> (tempfile::TempDir, Store, Name, Vec<u8>) {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), 0).unwrap();
    let body: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
    let name = Name { key: [0xab; 16], location: Location::new(store.new_generation(), length as u64, 4) };
    store.write(&name, b"meta", body.clone().into()).unwrap();
    (dir, store, name, body)
}

fn read_whole(store: &Store, name: &Name) -> io::Result<(bytes::Bytes, Vec<u8>)> {
    let mut body = vec![0; name.location.length() as usize];
    Ok((store.read_whole(name, &mut body, Wait::ForDisk)?, body))
}

#[test]
fn bodies_around_the_block_size_come_back_whole() {
    for length in [0, 1, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK, 513 * BLOCK] {
        let (_dir, store, name, body) = written(length);
        assert_eq!(read_whole(&store, &name).unwrap(), ("meta".into(), body));
        assert_eq!(store.list(0xa).unwrap(), [name]);
        assert!(std::fs::metadata(store.path_of(&name)).unwrap().len() <= name.location.disk_usage());
    }
}

#[test]
fn file_is_the_same_however_its_body_was_cut_into_chunks() {
    let (_dir, store, name, body) = written(3 * BLOCK + 5);
    let expected = std::fs::read(store.path_of(&name)).unwrap();
    for size in [7, 1000, BLOCK - 1, BLOCK, BLOCK + 1] {
        let cut = |part: &[u8]| {
            Vec::from_iter(part.chunks(size).chain([&[][..]]).map(bytes::Bytes::copy_from_slice))
        };
        let mut draft = store.draft(name.location.generation).unwrap();
        draft.append(&cut(&body[..2 * BLOCK])).unwrap();
        store.finish(draft, &cut(&body[2 * BLOCK..]), &name, b"meta").unwrap();
        assert!(std::fs::read(store.path_of(&name)).unwrap() == expected, "chunks of {size}");
    }
}

#[test]
fn no_flipped_byte_changes_what_is_read() {
    let (_dir, store, name, body) = written(100);
    let original = std::fs::read(store.path_of(&name)).unwrap();
    for at in 0..original.len() {
        let mut damaged = original.clone();
        damaged[at] ^= 1;
        std::fs::write(store.path_of(&name), damaged).unwrap();
        let in_padding = at >= 104 + format::TRAILER_OVERHEAD + 4;
        assert_eq!(read_whole(&store, &name).ok(), in_padding.then(|| ("meta".into(), body.clone())));
    }
}

#[test]
fn range_checks_its_own_blocks_and_their_order() {
    let (_dir, store, name, body) = written(4 * BLOCK);
    let mut file = std::fs::read(store.path_of(&name)).unwrap();
    file.copy_within(0..BLOCK + 4, BLOCK + 4);
    std::fs::write(store.path_of(&name), file).unwrap();
    let (_, blocks) = store.read_metadata(&name, Wait::ForDisk).unwrap();
    let read = |start: usize| blocks.read(start as u64..start as u64 + 10, body.len() as u64, Wait::ForDisk);
    assert_eq!(read(3 * BLOCK - 5).unwrap(), body[3 * BLOCK - 5..][..10]);
    assert!(read(BLOCK + 5).is_err());
}

#[test]
fn metadata_can_outgrow_its_room() {
    let (_dir, store, old, body) = written(10);
    let metadata = vec![7; 5000];
    let new = Name { location: old.location.with_room_for(metadata.len()), ..old };
    store.rewrite(&old, &new, &metadata).unwrap();
    assert_eq!(store.list(0xa).unwrap(), [new]);
    assert_eq!(read_whole(&store, &new).unwrap(), (metadata.into(), body));
}

#[test]
fn generations_stay_ahead_of_files_from_a_clock_that_was_ahead() {
    let (_dir, store, name, _) = written(1);
    let future = Name { location: Location::new(NonZeroU64::new(1 << 62).unwrap(), 1, 0), ..name };
    store.write(&future, b"", "x".into()).unwrap();
    store.list(0xa).unwrap();
    assert!(store.new_generation() > future.location.generation);
}

#[test]
fn snapshot_is_read_whole_or_not_at_all() {
    let record =
        |n: u8| SnapshotRecord { key: [n; 16], popularity: 1.5, references: n.into(), last_reference: 9 };
    let snapshot = Snapshot { objects: vec![record(1), record(2)], remembered: vec![record(3)] };
    let mut bytes = Vec::new();
    snapshot.encode(&mut bytes).unwrap();
    let decode = |bytes: &[u8]| Snapshot::decode(bytes, bytes.len() as u64).ok();
    assert_eq!(decode(&bytes), Some(snapshot));
    for at in 0..bytes.len() {
        assert_eq!(decode(&bytes[..at]), None);
        let mut flipped = bytes.clone();
        flipped[at] ^= 0x80;
        assert_eq!(decode(&flipped), None);
    }
}
