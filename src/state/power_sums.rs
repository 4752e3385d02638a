//! The sums from which the mean and the variance of some numbers follow.

use super::wire::{Reader, State, Writer, damaged};
use crate::base::Result;
use crate::base::exact_sum::{ExactSum, MOST_LIMBS, exact_product};

/// They are exact, so a large mean costs no precision and the rows' order changes nothing.
#[derive(Default)]
pub struct PowerSums {
    pub weights: ExactSum,
    pub values: ExactSum,
    pub squares: ExactSum,
}

impl PowerSums {
    #[inline]
    pub fn add(&mut self, value: f64, weight: f64) {
        self.weights.add(weight);
        for part in exact_product(value, weight) {
            if part != 0.0 {
                self.values.add(part);
                self.squares.add_product(part, value);
            }
        }
    }
}

impl State for PowerSums {
    const SPILLS: bool = false;

    fn heap_bytes(&self) -> usize {
        self.weights.heap_bytes() + self.values.heap_bytes() + self.squares.heap_bytes()
    }

    fn write(self, out: &mut Writer) -> Result<()> {
        for sum in [self.weights, self.values, self.squares] {
            out.float(sum.unbounded);
            out.varint(sum.limbs().len() as u64);
            for (number, limb) in sum.limbs() {
                out.byte(number as u8);
                out.bytes.extend(limb.to_le_bytes());
            }
        }
        Ok(())
    }

    fn read(&mut self, input: &mut Reader) -> Result<()> {
        for sum in [&mut self.weights, &mut self.values, &mut self.squares] {
            sum.unbounded += input.float()?;
            for _ in 0..input.varint()? {
                let number = usize::from(input.byte()?);
                if number >= MOST_LIMBS {
                    return Err(damaged("a sum is out of range"));
                }
                sum.add_to_limb(
                    number,
                    i128::from_le(bytemuck::pod_read_unaligned(input.take(16)?)),
                );
            }
        }
        Ok(())
    }
}
