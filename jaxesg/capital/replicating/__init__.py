"""The replicating portfolio (Zheng 2018, chapter 7, section 8.4.2 and appendices A and B)."""
