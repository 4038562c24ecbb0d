maxent_spins: 1000
maxent_states: 1000000
store_maxent: true
