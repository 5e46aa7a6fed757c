<?xml version="1.0" encoding="UTF-8"?>
<SpikeArrest name="SA-PerApp">
  <Identifier ref="request.header.app"/>
  <MessageWeight ref="request.header.weight"/>
  <Rate>4pm</Rate>
  <UseEffectiveCount>true</UseEffectiveCount>
</SpikeArrest>
