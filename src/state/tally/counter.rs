//! A hash table that counts rows while there are few distinct scores, so that they need no sort.

use crate::state::key::Key;

const FIRST_SLOTS: usize = 1 << 10;
const MOST_SLOTS: usize = 1 << 17;
/// The table grows when one slot in this many is used: collisions cost more than sparse slots.
const SPARSENESS: usize = 8;

#[derive(Clone, Copy, Default)]
struct Slot {
    /// No score has the key 0, which marks a free slot.
    key: Key,
    group: usize,
    counts: [u64; 2],
}

#[derive(Clone, Default)]
pub struct Counter {
    slots: Vec<Slot>,
    used: usize,
}

impl Counter {
    pub fn heap_bytes(&self) -> usize {
        self.slots.capacity() * size_of::<Slot>()
    }

    /// Counts rows of (group, key, is bad) until the table is full. Returns how many it took.
    #[inline]
    pub fn count(&mut self, rows: impl Iterator<Item = (usize, Key, bool)>) -> usize {
        if self.slots.is_empty() {
            self.slots = vec![Slot::default(); FIRST_SLOTS];
        }
        let mut taken = 0;
        for (group, key, bad) in rows {
            let home = self.home(group, key);
            let slot = &mut self.slots[home];
            if slot.key == key && slot.group == group {
                slot.counts[usize::from(bad)] += 1;
            } else if !self.count_away_from_home(group, key, bad) {
                break;
            }
            taken += 1;
        }
        taken
    }

    #[inline]
    fn home(&self, group: usize, key: Key) -> usize {
        let mixed =
            (key ^ (key >> 32)).wrapping_add((group as u64).wrapping_mul(0x2545_f491_4f6c_dd1d));
        (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize & (self.slots.len() - 1)
    }

    /// The slot that holds the pair, or the free one where it belongs.
    fn find(&self, group: usize, key: Key) -> usize {
        let mut at = self.home(group, key);
        while self.slots[at].key != 0 && (self.slots[at].key, self.slots[at].group) != (key, group)
        {
            at = (at + 1) & (self.slots.len() - 1);
        }
        at
    }

    #[inline(never)]
    fn count_away_from_home(&mut self, group: usize, key: Key, bad: bool) -> bool {
        let mut at = self.find(group, key);
        if self.slots[at].key == 0 {
            if self.used * SPARSENESS >= self.slots.len() {
                if self.slots.len() == MOST_SLOTS {
                    return false;
                }
                self.grow();
                at = self.find(group, key);
            }
            self.slots[at] = Slot { key, group, counts: [0; 2] };
            self.used += 1;
        }
        self.slots[at].counts[usize::from(bad)] += 1;
        true
    }

    fn grow(&mut self) {
        let larger = vec![Slot::default(); (self.slots.len() * 4).min(MOST_SLOTS)];
        for slot in std::mem::replace(&mut self.slots, larger) {
            if slot.key != 0 {
                let at = self.find(slot.group, slot.key);
                self.slots[at] = slot;
            }
        }
    }

    /// Empties the table into (group, key, goods and bads).
    pub fn drain(&mut self) -> impl Iterator<Item = (usize, Key, [f64; 2])> + use<> {
        let slots = std::mem::take(self).slots.into_iter().filter(|slot| slot.key != 0);
        slots.map(|slot| (slot.group, slot.key, slot.counts.map(|count| count as f64)))
    }
}
