# The source of two topics. With office.yaml, it runs on one machine.
name: exchange
topics:
  # Every trade matters, so producers are slowed down to the allocated rate.
  trades:
    min_rate: 100
    max_rate: 1000
    classes:
      gold:
        utility: {kind: log1p, weight: 20}
        cost: 2
        delivery: acknowledged
      public:
        utility: {kind: log1p, weight: 1}
        hide: [buyer, seller]
        public: true
  # Only the latest price of each symbol matters.
  prices:
    max_rate: 50
    overflow: latest
    key: symbol
