class PlanNetwork: pass
