//! DeLong's errors against the literal formula. `python/tests` checks the rest against scipy.

use proptest::prelude::*;

use crate::literal;
use crate::rank::tied_rows;
use crate::support::{Db, assert_close, seeded};

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn standard_errors_equal_delongs_double_sums(rows in tied_rows()) {
        let db = Db::with_rows(&rows);
        let (gini, error) = (literal::gini(&rows), literal::delong(&rows, None));
        let lower = (gini - 1.644_853_626_951_472_2 * error).max(-1.0);
        assert_close(&db.fields("gini_ci(s, bad, w, 'confidence=0.9')", ["se", "lower"]), &[error, lower], 1e-10);

        let other: Vec<_> = rows.iter().map(|row| (row.0.abs(), row.1, row.2)).collect();
        let expected = [gini - literal::gini(&other), literal::delong(&rows, Some(&other))];
        assert_close(&db.fields("gini_test(s, abs(s), bad, w)", ["difference", "se"]), &expected, 1e-10);
    }
}
