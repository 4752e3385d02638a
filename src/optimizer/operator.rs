//! An operator that has its input's properties.

/// Makes an operator of a struct that holds its input and has a method `batches`.
macro_rules! operator {
    ($name:ident) => {
        const _: () = {
            use std::fmt;

            use datafusion::common::tree_node::TreeNodeRecursion;
            use datafusion::physical_expr::PhysicalExpr;
            use datafusion::physical_plan::{DisplayAs, DisplayFormatType, PlanProperties};

            impl DisplayAs for $name {
                fn fmt_as(
                    &self,
                    _format: DisplayFormatType,
                    f: &mut fmt::Formatter,
                ) -> fmt::Result {
                    f.write_str(self.name())
                }
            }

            impl ExecutionPlan for $name {
                fn name(&self) -> &str {
                    concat!("Credit", stringify!($name))
                }

                fn properties(&self) -> &Arc<PlanProperties> {
                    self.0.properties()
                }

                fn children(&self) -> Vec<&Node> {
                    vec![&self.0]
                }

                fn apply_expressions(
                    &self,
                    _each: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
                ) -> Result<TreeNodeRecursion> {
                    Ok(TreeNodeRecursion::Continue)
                }

                fn with_new_children(self: Arc<Self>, mut children: Vec<Node>) -> Result<Node> {
                    Ok(Arc::new(Self(children.swap_remove(0))))
                }

                fn execute(
                    &self,
                    partition: usize,
                    context: Arc<TaskContext>,
                ) -> Result<SendableRecordBatchStream> {
                    self.batches(partition, context)
                }
            }
        };
    };
}

pub(super) use operator;
