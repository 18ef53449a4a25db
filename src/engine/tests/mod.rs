mod adaptive;
mod advice;
mod events;
mod properties;
mod upkeep;

use super::*;

/// An engine whose copies are the numbers of their objects, driven as the proxy drives it.
struct Cache {
    engine: Engine<u32, u32>,
    released: Vec<Released<u32, u32>>,
    now: u64,
}

fn key(number: u32) -> Key {
    Key::of(&number.to_le_bytes())
}

fn object(size: u64) -> Object {
    Object { size, memory_charge: size, disk_charge: size, ..Object::default() }
}

/// Room for two objects of size 10 in RAM and three on disk, both LRU.
fn small() -> Settings {
    let lru = PolicyName::LRU;
    Settings { memory: 20, disk: 30, memory_policy: lru, disk_policy: lru, ..Settings::default() }
}

impl Cache {
    fn new(settings: Settings) -> Self {
        Self { engine: Engine::new(settings), released: Vec::new(), now: 0 }
    }

    fn request_object(&mut self, number: u32, object: Object) -> Placed {
        let (key, copy) = (key(number), Some(number));
        match self.engine.get(key) {
            Some(_) => self.engine.hit(key, &object, self.now, copy, copy, &mut self.released),
            None => self.engine.insert(key, &object, 1, self.now, copy, copy, &mut self.released),
        }
    }

    fn request(&mut self, numbers: impl IntoIterator<Item = u32>) {
        for number in numbers {
            self.request_object(number, object(10));
        }
    }

    fn catch_up(&mut self) {
        while self.engine.catch_up(self.now, &mut self.released) {}
    }

    fn whereabouts(&self, number: u32) -> &'static str {
        match (self.engine.get(key(number)), self.engine.is_remembered(key(number))) {
            (Some((Some(_), Some(_))), false) => "both",
            (Some((Some(_), None)), false) => "ram",
            (Some((None, Some(_))), false) => "disk",
            (None, true) => "remembered",
            (None, false) => "unknown",
            state => panic!("object {number} is in an impossible state: {state:?}"),
        }
    }

    fn history(&self, number: u32) -> History {
        let on_disk = self.engine.disk_objects().map(|(key, _, history)| (key, history));
        on_disk.chain(self.engine.remembered()).find(|found| found.0 == key(number)).unwrap().1
    }
}
