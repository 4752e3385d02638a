//! Counting integer scores in a plain array, while they lie close together.

/// The widest range of scores that is counted this way.
const SPAN: usize = 1 << 12;

#[derive(Clone, Default)]
pub struct DenseCounter {
    lowest: i64,
    /// The rows at each score, then the bads.
    counts: Vec<u64>,
}

impl DenseCounter {
    pub fn heap_bytes(&self) -> usize {
        size_of_val(&self.counts[..])
    }

    /// Counts leading scores until one is out of range, and returns how many. `bads` are the
    /// positions of the bad rows, rising.
    pub fn count<T: Copy + Into<i64>>(
        &mut self,
        scores: &[T],
        bads: impl Iterator<Item = usize>,
    ) -> usize {
        if let Some(&first) = scores.first().filter(|_| self.counts.is_empty()) {
            self.lowest = first.into().saturating_sub(SPAN as i64 / 2);
            self.counts = vec![0; 2 * SPAN];
        }
        let Some((rows, of_bads)) = self.counts.split_first_chunk_mut::<SPAN>() else { return 0 };
        let lowest = self.lowest;
        let place =
            |score: T| score.into().checked_sub(lowest).map_or(u64::MAX, |place| place as u64);
        let mut taken = 0;
        for &score in scores {
            let Some(count) =
                usize::try_from(place(score)).ok().and_then(|place| rows.get_mut(place))
            else {
                break;
            };
            *count += 1;
            taken += 1;
        }
        bads.take_while(|&row| row < taken)
            .for_each(|row| of_bads[place(scores[row]) as usize] += 1);
        taken
    }

    /// Empties the counter into (score, goods and bads).
    pub fn drain(&mut self) -> impl Iterator<Item = (f64, [f64; 2])> + use<> {
        let Self { lowest, counts } = std::mem::take(self);
        (0..counts.len() / 2).filter_map(move |place| {
            let (rows, bads) = (counts[place], counts[SPAN + place]);
            (rows > 0)
                .then(|| ((lowest + place as i64) as f64, [(rows - bads) as f64, bads as f64]))
        })
    }
}
